"""The recurrent stage in C."""

from dataclasses import replace

from glucast.stages.recurrent import Recurrent
from glucast_export.c.stages import BLOCK, Call, Place, dense, tanh
from glucast_export.c.tables import Tables


def write(stage: Recurrent, at: Place, tables: Tables) -> Call:
    layer = dense.write_blocks(stage.layer, replace(at, name=f"{at.name}_layer"), tables).arguments[0]
    sizes = {"fixed": stage.fixed, "steps": stage.steps, "units": stage.width}
    settings = tables.struct("glucast_recurrent", at.name, curve=tanh.curve(at, tables), **sizes)
    # Compound literals put the scratch on the stack, at this model's size.
    sums, given = (f"(glucast_value[{size + -size % BLOCK}]){{0}}" for size in stage.weights.shape)
    memory = f"(glucast_wide[{stage.width}]){{0}}" if stage.cell == "lstm" else "0"
    return Call((settings, layer, given, sums, memory, at.inputs, at.outputs))
