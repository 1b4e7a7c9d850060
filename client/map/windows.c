#include "client/map/windows.h"

#include "bess/base/memory.h"
#include "client/map/guard.h"

#include <sys/mman.h>

/* A window's place on the list of one of its pages. */
struct hinge {
    struct list in_page;
    struct window *window;
};

struct window {
    bess_db *db; /* whose view it is in */
    uint32_t page;
    struct hinge hinges[2];
};

/* A shared mapping never merges with its neighbour, so taking it away splits nothing, and works even when the
 * process has no mapping to spare. */
static bool show(bess_db *db, uint32_t number, const void *image)
{
    uint8_t *address = guarded_at(db, page_offset(number));
    db->protects++;
    if (mmap(address, PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED, -1, 0) ==
        MAP_FAILED)
        return false;
    memcpy(address, image, PAGE_BYTES);
    if (!madvise(address, PAGE_BYTES, MADV_DONTFORK) && !mprotect(address, PAGE_BYTES, PROT_READ))
        return true;
    region_restore(&db->guard.region, db->file->descriptor, page_offset(number), PAGE_BYTES);
    return false;
}

static void hang(struct window *window, struct hinge *hinge, bess_db *db, struct page *page)
{
    hinge->window = window;
    list_append(&page->windows, &hinge->in_page);
    db->guard.windowed += !page->windowed;
    page->windowed = true;
}

int window_open(bess_db *db, struct page *page, bess_db *owner, struct page *segment, const void *image)
{
    struct window *window = memory_new(struct window);
    if (!window)
        return fail_memory();
    if (guard_is_crowded(db))
        guard_close_all(db);
    bool shown = show(db, page->number, image);
    if (!shown) {
        guard_close_all(db);
        guard_close_all(owner);
        shown = show(db, page->number, image);
    }
    if (!shown) {
        memory_delete(window);
        return guard_fail_mappings(page->number);
    }
    guard_count_windows(1);
    window->db = db;
    window->page = page->number;
    pthread_mutex_lock(&db->group->windows_lock);
    hang(window, &window->hinges[0], db, page);
    hang(window, &window->hinges[1], owner, segment);
    pthread_mutex_unlock(&db->group->windows_lock);
    return BESS_OK;
}

bool window_is_open(const bess_db *db, const struct page *page)
{
    pthread_mutex_lock(&db->group->windows_lock);
    bool open = !list_empty(&page->windows);
    pthread_mutex_unlock(&db->group->windows_lock);
    return open;
}

static void close_window(struct window *window)
{
    bess_db *db = window->db;
    db->protects++;
    region_restore(&db->guard.region, db->file->descriptor, page_offset(window->page), PAGE_BYTES);
    guard_count_windows(-1);
    list_remove(&window->hinges[0].in_page);
    list_remove(&window->hinges[1].in_page);
    memory_delete(window);
}

void windows_close_listed(bess_db *db, struct page *page)
{
    pthread_mutex_lock(&db->group->windows_lock);
    list_each_safe (at, &page->windows)
        close_window(CONTAINER_OF(at, struct hinge, in_page)->window);
    pthread_mutex_unlock(&db->group->windows_lock);
    page->windowed = false;
    page->referenced = true; /* nothing tells when a window is used */
    db->guard.windowed--;
}

void windows_close_all(bess_db *db)
{
    if (!db->guard.windowed)
        return;
    map_each (entry, &db->pages)
        windows_close(db, entry->value);
}
