/* Runs a target under libFuzzer. The last argument is the corpus, a folder, or else one input to repeat. */
#include "tests/fuzz/fuzz.h"

#include "tests/support/spares.h"

#include <limits.h>
#include <stdarg.h>

/* Check can report only from inside one of its own tests. */
void __wrap__ck_assert_failed(const char *file, int line, const char *what, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%s:%d: ", file, line);
    vfprintf(stderr, format ? format : what, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    abort();
}

void *__wrap_memory_alloc(size_t size)
{
    return spares_take(size);
}

void __wrap_memory_free(void *block, size_t size)
{
    if (block)
        spares_give(block, size);
}

void __wrap___sanitizer_cov_trace_cmp8(uint64_t a, uint64_t b)
{
    (void)a, (void)b;
}

void __wrap___sanitizer_cov_trace_const_cmp8(uint64_t a, uint64_t b)
{
    (void)a, (void)b;
}

/* Fresh memory is slow, and a story is short. */
const char *__asan_default_options(void)
{
    return "quarantine_size_mb=16:malloc_context_size=4:allocator_release_to_os_interval_ms=-1";
}

int LLVMFuzzerInitialize(const int *count, char ***arguments)
{
    struct seed seed = {0};
    for (uint32_t number = 0; fuzz_seed(number, &seed); number++, seed.size = 0) {
        char path[PATH_MAX];
        snprintf(path, sizeof path, "%s/seed-%u", (*arguments)[*count - 1], number);
        FILE *file = fopen(path, "wb");
        if (file)
            require(fwrite(seed.bytes, 1, seed.size, file) == seed.size && fclose(file) == 0);
    }
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    fuzz_run((struct input){bytes, size});
    return 0;
}
