"""Bonds with a Bluetooth sensor, and remembers it for 'glucast run --source ble'.

Many sensors have room for one bond only: pairing here may lock out the maker's app and its alarms.
The address 'virtual' pairs with the simulated sensor (passkey 123456), and remembers nothing.
"""

import argparse
import asyncio
import shlex
import sys

from glucast.cli import options
from glucast.data_dir import default_data_dir
from glucast.errors import GlucastError
from glucast.sources.ble import load_radio, paired

EXAMPLE = "glucast pair C0:12:34:56:78:9A\nglucast pair virtual --passkey 123456"

_NO_PASSKEY = "the sensor asks for a passkey: type its six digits, or give --passkey"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("address", metavar="ADDRESS", help="as 'glucast scan' lists it")
    parser.add_argument("--passkey", metavar="DIGITS", help="the sensor's six digits (default: ask)")
    parser.add_argument("--again", action="store_true", help="forget the old bond, and make a new one")
    options.add_data_dir(parser)
    options.add_json(parser)


def run(arguments: argparse.Namespace) -> None:
    passkey = None if arguments.passkey is None else _passkey(arguments.passkey)
    data_dir = arguments.data_dir or default_data_dir()
    simulated = arguments.address == paired.VIRTUAL
    module = load_radio(simulated=simulated)
    address = module.ADDRESS if simulated else paired.parse_address(arguments.address)
    from glucast.sources.ble.pairing import pair
    from glucast.sources.ble.source import with_radio

    async def ask() -> int:
        return await _prompt() if passkey is None else passkey

    sensor = with_radio(module.open_radio, lambda radio: pair(radio, address, ask, again=arguments.again))
    if not simulated:
        paired.remember(data_dir, sensor.address)
    if arguments.json:
        options.print_json({**sensor._asdict(), "simulated": simulated})
        return
    print(f"Paired with {'the simulated sensor' if simulated else sensor.address}.")
    if sensor.hours_left is not None:
        hours = sensor.hours_left
        print(f"Its session has {f'{hours / 24:.1f} days' if hours >= 24 else f'at most {hours} h'} left.")
    for notice in sensor.notices:
        print(notice)
    folder = f" --data-dir {shlex.quote(str(data_dir))}" if arguments.data_dir else ""
    print(f"Next: glucast run --source {'ble:virtual' if simulated else 'ble'}{folder}")


def _passkey(text: str) -> int:
    digits = "".join(text.split())
    if not (len(digits) == 6 and digits.isascii() and digits.isdigit()):
        raise GlucastError("a passkey is six digits, leading zeros included")
    return int(digits)


async def _prompt() -> int:
    print("Passkey (six digits, within 30 seconds): ", end="", file=sys.stderr, flush=True)
    # A blocking read would outlast the sensor's patience, and Ctrl-C. Windows has no other kind.
    if sys.stdin.isatty() and sys.platform != "win32":
        loop, typed = asyncio.get_running_loop(), asyncio.Event()
        loop.add_reader(sys.stdin, typed.set)
        try:
            await typed.wait()
        finally:
            loop.remove_reader(sys.stdin)
    else:
        print(file=sys.stderr)
    line = sys.stdin.readline(100)
    if not line.strip():
        raise GlucastError(_NO_PASSKEY)
    return _passkey(line)
