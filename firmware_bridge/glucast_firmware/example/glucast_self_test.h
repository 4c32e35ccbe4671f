/* Replays golden vectors: made-up readings from a high to a low, with the numpy runtime's answers to them.
 * SPDX-License-Identifier: MIT */
#ifndef GLUCAST_SELF_TEST_H
#define GLUCAST_SELF_TEST_H

#include "glucast_example.h"

static int glucast_near(uint16_t got, uint16_t golden, uint16_t tolerance) {
    return (uint16_t)(got > golden ? got - golden : golden - got) <= tolerance;
}

static int glucast_agrees(const glucast_forecast *got, const GLUCAST_ROM glucast_golden_answer *golden) {
    const uint16_t mg_dl = GLUCAST_GOLDEN_TOLERANCE_X100, chance = GLUCAST_GOLDEN_TOLERANCE_X10000;
    int i, agrees = got->alarm >= golden->least_alarm && got->alarm <= golden->most_alarm;
    for (i = 0; i < GLUCAST_HORIZONS; i++) {
        agrees &= glucast_near(got->mg_dl_x100[i], golden->curves_x100[i], mg_dl);
        agrees &= glucast_near(got->lower_mg_dl_x100[i], golden->curves_x100[GLUCAST_HORIZONS + i], mg_dl);
        agrees &= glucast_near(got->upper_mg_dl_x100[i], golden->curves_x100[2 * GLUCAST_HORIZONS + i], mg_dl);
    }
    return agrees && glucast_near(got->low_probability_x10000, golden->low_x10000, chance) &&
           glucast_near(got->night_low_probability_x10000, golden->night_x10000, chance);
}

static int glucast_untreated_agrees(const glucast_forecast *got, const GLUCAST_ROM glucast_golden_answer *golden,
                                    uint16_t reading_x100) {
    int i, agrees = got->minutes_to_low >= golden->least_minutes && got->minutes_to_low <= golden->most_minutes;
    for (i = 0; i < GLUCAST_UNTREATED_HORIZONS; i++) {
        uint16_t wanted = golden->curves_x100[3 * GLUCAST_HORIZONS + i];
        if (got->alarm >= GLUCAST_ALARM_LOW_SOON && wanted > reading_x100) wanted = reading_x100;
        agrees &= glucast_near(got->untreated_mg_dl_x100[i], wanted, GLUCAST_GOLDEN_TOLERANCE_X100);
    }
    return agrees;
}

/* Returns 1 if the model passes. `state` is scratch memory: start it again afterwards. */
static GLUCAST_CALLED int glucast_self_test(GLUCAST_EXAMPLE_STATE *state) {
    const int count = (int)(sizeof glucast_golden_readings / sizeof *glucast_golden_readings);
    const int warming = count - (int)(sizeof glucast_golden_answers / sizeof *glucast_golden_answers);
    int i, misses = 0;
    GLUCAST_EXAMPLE_INIT(state, GLUCAST_EXAMPLE_ALERTS);
    for (i = 0; i < count; i++) {
        const GLUCAST_ROM glucast_golden_reading *golden = &glucast_golden_readings[i];
        const GLUCAST_ROM glucast_golden_answer *answer;
        glucast_status status;
        glucast_reading reading;
        glucast_forecast forecast;
        reading.time_s = golden->time_s;
        reading.glucose_mg_dl_x100 = golden->mg_dl_x100;
        reading.minute_of_day = golden->minute_of_day;
        GLUCAST_EXAMPLE_LOG(state, (glucast_entry)golden->entry, 1000L * golden->amount);
        status = GLUCAST_EXAMPLE_STEP(state, &reading, &forecast);
        if (status != (i < warming ? GLUCAST_WARMING_UP : GLUCAST_READY)) return 0;
        if (i < warming && forecast.minutes_to_low != GLUCAST_NO_MINUTES) return 0;
        if (i < warming) continue;
        answer = &glucast_golden_answers[i - warming];
        misses += !glucast_agrees(&forecast, answer);
        /* No rounding excuses a measured low, or a forecast in which no weight has a part. */
        if (!glucast_untreated_agrees(&forecast, answer, golden->mg_dl_x100)) return 0;
        if (golden->mg_dl_x100 < 7000 && forecast.alarm != answer->most_alarm) return 0;
    }
    return misses <= GLUCAST_GOLDEN_MISSES_ALLOWED;
}

#endif
