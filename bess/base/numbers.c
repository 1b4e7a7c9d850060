#include "bess/base/numbers.h"

#include "bess/base/bytes.h"
#include "bess/base/error.h"
#include "bess/base/memory.h"

int numbers_reserve(struct numbers *numbers, size_t extra)
{
    if (numbers->count + extra <= numbers->capacity)
        return BESS_OK;
    size_t capacity = max64(numbers->count + extra, max64(2 * numbers->capacity, 16));
    uint64_t *items = memory_alloc(capacity * sizeof *items);
    if (!items)
        return fail_memory();
    if (numbers->count)
        memcpy(items, numbers->items, numbers->count * sizeof *items);
    memory_free(numbers->items, numbers->capacity * sizeof *items);
    numbers->items = items;
    numbers->capacity = capacity;
    return BESS_OK;
}

int numbers_add(struct numbers *numbers, uint64_t value)
{
    int rc = numbers_reserve(numbers, 1);
    if (!rc)
        numbers->items[numbers->count++] = value;
    return rc;
}

static void sift_down(uint64_t *heap, size_t at, size_t count)
{
    uint64_t value = heap[at];
    for (size_t child = 2 * at + 1; child < count; child = 2 * at + 1) {
        child += child + 1 < count && heap[child + 1] > heap[child];
        if (heap[child] <= value)
            break;
        heap[at] = heap[child];
        at = child;
    }
    heap[at] = value;
}

void numbers_sort(struct numbers *numbers)
{
    uint64_t *items = numbers->items;
    for (size_t i = numbers->count / 2; i-- > 0;)
        sift_down(items, i, numbers->count);
    for (size_t end = numbers->count; end-- > 1;) {
        uint64_t largest = items[0];
        items[0] = items[end];
        items[end] = largest;
        sift_down(items, 0, end);
    }
}

void numbers_free(struct numbers *numbers)
{
    memory_free(numbers->items, numbers->capacity * sizeof *numbers->items);
    *numbers = (struct numbers){0};
}
