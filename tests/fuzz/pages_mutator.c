/* Changes the pages target's stories a step at a time. libFuzzer's own changes mostly shift the steps against
 * each other, which makes a long and slow story that fails at its first page. */
#include "tests/fuzz/pages.h"

enum { STORY_STEPS = 8, HEAD_BYTES = 64 };

size_t LLVMFuzzerMutate(uint8_t *bytes, size_t size, size_t size_max);

static uint8_t draw_byte(uint64_t *random)
{
    return (uint8_t)random_below(random, random_below(random, 2) ? 8 : 256);
}

static void draw_value(struct step *step, uint64_t *random)
{
    step->how &= EDIT_NEAR | (EDIT_ADD - 1);
    switch (random_below(random, 6)) {
    case 0:
        step->how = (step->how & EDIT_NEAR) | EDIT_4 | VALUE_IS_PAGE;
        step->value = random_below(random, PAGE_LISTS) | (uint64_t)draw_byte(random) << 8;
        break;
    case 1:
        step->value = 0;
        break;
    case 2:
        step->value = draw_byte(random);
        break;
    case 3:
        step->value = random_next(random) >> random_below(random, 64);
        break;
    default:
        step->how |= EDIT_ADD;
        step->value = UINT64_C(1) << (random_below(random, 2) ? 0 : random_below(random, 16));
        step->value = random_below(random, 2) ? step->value : -step->value;
    }
}

static void draw_place(struct step *step, uint64_t *random)
{
    bool near = random_below(random, 3);
    step->how = (uint8_t)(random_below(random, EDIT_ADD) | (near ? EDIT_NEAR : 0));
    step->at = (uint16_t)random_below(random, random_below(random, 2) ? HEAD_BYTES : PAGE_BYTES);
    step->at = near ? step->at : step->at & -(1 << step->how);
    draw_value(step, random);
}

static void draw_edit(struct step *step, uint64_t *random)
{
    step->kind = (uint8_t)(1 + random_below(random, PAGE_LISTS - 1));
    step->which = draw_byte(random);
    draw_place(step, random);
}

static void draw_action(struct step *step, uint64_t *random)
{
    step->action =
        (struct action){(uint8_t)random_next(random), (uint8_t)random_next(random), draw_byte(random)};
    step->manner = (uint8_t)(random_next(random) & (random_below(random, 4) ? EXTRA | RELOCATED : 0xff));
}

static void change(struct step *step, uint64_t *random)
{
    static void (*const draws[])(struct step *, uint64_t *) = {draw_edit, draw_place, draw_value,
                                                               draw_action};
    switch (random_below(random, 8)) {
    case 0:
        step->which = draw_byte(random);
        break;
    case 1:
        step->action.first = (uint8_t)random_next(random);
        break;
    case 2:
        step->manner ^= 1 << random_below(random, 5);
        break;
    case 3:
        LLVMFuzzerMutate((uint8_t *)step, sizeof *step, sizeof *step);
        break;
    default:
        draws[random_below(random, COUNT_OF(draws))](step, random);
    }
}

size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t size, size_t size_max, unsigned seed)
{
    uint64_t random = seed;
    struct step *steps = (struct step *)bytes;
    size_t count = divide_up(size, sizeof *steps);
    if ((count + 1) * sizeof *steps > size_max)
        return min64(size, STEPS_MAX * sizeof *steps);
    memset(bytes + size, 0, count * sizeof *steps - size);

    size_t at = random_below(&random, count + 1), choice = random_below(&random, 8);
    if (!count || (choice < 3 && random_below(&random, STORY_STEPS + count) >= count)) {
        memmove(steps + at + 1, steps + at, (count++ - at) * sizeof *steps);
        steps[at] = (struct step){.action = {ACTION_READ, 5, 0}};
        if (choice)
            draw_edit(&steps[at], &random);
        if (choice != 1)
            draw_action(&steps[at], &random);
    } else if (choice < 4 && at < count && count > 1) {
        memmove(steps + at, steps + at + 1, (--count - at) * sizeof *steps);
    } else {
        change(&steps[at % count], &random);
    }
    return count * sizeof *steps;
}
