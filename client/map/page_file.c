#include "client/map/page_file.h"

#include "bess/os/cancel.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

static struct page_file *file_of(struct frame_store *store)
{
    return CONTAINER_OF(store, struct page_file, store);
}

static void punch(const struct page_file *file, struct run run)
{
    put_off_cancellation();
    (void)fallocate(file->descriptor, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                    (off_t)page_offset(run.first), (off_t)page_offset(run.count));
}

/* Writing to the file, not through the view, costs no faults and turns a lack of memory into an error. */
static int install(struct frame_store *store, struct run run, const uint8_t *bytes)
{
    put_off_cancellation();
    struct page_file *file = file_of(store);
    uint64_t offset = page_offset(run.first), size = page_offset(run.count);
    int rc = region_extend(&file->region, file->descriptor, offset + size, PROT_READ | PROT_WRITE);
    for (uint64_t done = 0; !rc && done < size;) {
        ssize_t step = pwrite(file->descriptor, bytes + done, size - done, (off_t)(offset + done));
        int error = step < 0 ? errno : ENOMEM;
        if (step > 0)
            done += (uint64_t)step;
        else if (error != EINTR)
            rc = fail_errno(error == ENOSPC ? ENOMEM : error, "could not cache page %u", run.first);
    }
    return rc;
}

static void discard(struct frame_store *store, struct run run)
{
    struct page_file *file = file_of(store);
    punch(file, run);

    /* The kernel counts a page as resident once for each view that has touched it. Now and then, make the
     * open view forget its pages, which stay in the file, so that a full cache does not look twice its size.
     */
    file->discards += run.count;
    if (file->discards >= file->discards_per_trim) {
        file->discards = 0;
        (void)madvise(file->region.base, file->region.mapped, MADV_DONTNEED);
    }
}

int page_file_open(struct page_file *file, uint32_t cache_pages)
{
    put_off_cancellation();
    int descriptor = descriptor_above_standard(memfd_create("bess-cache", MFD_CLOEXEC | MFD_ALLOW_SEALING));
    if (descriptor < 0) {
        int error = errno;
        return fail_errno(error, "could not create the cache");
    }
    int rc = region_place(&file->region, 0, EXTENT_BYTES);
    if (rc) {
        close(descriptor);
        return rc;
    }
    file->store = (struct frame_store){file->region.base, install, discard};
    file->descriptor = descriptor;
    file->discards_per_trim = max32(cache_pages / 8, EXTENT_PAGES);
    return BESS_OK;
}

void page_file_close(struct page_file *file)
{
    put_off_cancellation();
    if (!file->region.base)
        return;
    region_free(&file->region);
    (void)!ftruncate(file->descriptor, 0); /* a forked child's descriptor must not keep the memory */
    close(file->descriptor);
    *file = (struct page_file){0};
}
