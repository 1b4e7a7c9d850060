#include "tests/forwards/shop.h"

#include "client/check/check.h"

static const bess_field part_fields[] = {BESS_FIELD(part, number), BESS_LINK(part, next)};
const bess_type part_type = BESS_TYPE(part, part_fields);

_Thread_local struct shop shop;

const char *shop_uri(int manner, const char *name, const char *log, const char *options)
{
    static _Thread_local char text[200];
    const char *access = manner % PLACES == COPIES ? "copy" : "shared";
    if (manner >= SERVED && !served.process)
        serve_start();
    if (manner >= SERVED)
        return uri("%s?wait=60s&log=%s&access=%s%s", name, log, access, options);
    snprintf(text, sizeof text, "file:%s?wait=60s&access=%s%s", name, access, options);
    return text;
}

void shop_open_as(int manner, const char *log, const char *options)
{
    shop = (struct shop){0};
    if (manner % PLACES == RELOCATED) {
        shop.squatters[0] = open_or_create(shop_uri(manner - RELOCATED, "orders", log, options));
        shop.squatters[1] = open_or_create(shop_uri(manner - RELOCATED, "stock", log, options));
    }
    shop.orders = open_or_create(shop_uri(manner, "orders", log, options));
    expect_ok(bess_attach(shop.orders, shop_uri(manner, "stock", log, options), BESS_CREATE, &shop.stock));
    require(manner % PLACES != RELOCATED ||
            (counter(shop.orders, "relocated") && counter(shop.stock, "relocated")));
}

void shop_open(int manner)
{
    shop_open_as(manner, "log", "");
}

void shop_close(void)
{
    expect_ok(bess_close(shop.orders));
    expect_ok(bess_close(shop.stock));
    for (size_t i = 0; i < 2; i++)
        expect_ok(bess_close(shop.squatters[i]));
    shop = (struct shop){0};
}

void shop_check_and_close(void)
{
    expect_ok(check_database(shop.orders, NULL, NULL, NULL));
    expect_ok(check_database(shop.stock, NULL, NULL, NULL));
    shop_close();
}

int shop_run(int (*body)(bess_db *db, void *arg), void *arg)
{
    return bess_run(shop.orders, BESS_LAZY, body, arg);
}

BESS_REF(part) the_part(void)
{
    return bess_root(shop.stock, "part", &part_type);
}

BESS_REF(part) the_forward(void)
{
    return bess_root(shop.orders, "part", NULL);
}

int make_part(bess_db *db, void *unused)
{
    (void)db, (void)unused;
    BESS_REF(part) made = bess_new(shop.stock, &part_type);
    (*made)->number = 7;
    bess_set_root(shop.stock, "part", made);
    return 0;
}

int delete_part(bess_db *db, void *unused)
{
    (void)unused;
    bess_delete(db, the_part());
    return 0;
}

static int make_forward(bess_db *db, void *unused)
{
    (void)unused;
    bess_set_root(db, "part", bess_forward(db, the_part()));
    return 0;
}

void shop_fill(void)
{
    expect_ok(shop_run(make_part, NULL));
    expect_ok(shop_run(make_forward, NULL));
}

int get_number(bess_db *db, void *number)
{
    (void)db;
    *(int64_t *)number = (*the_forward())->number;
    return 0;
}

int set_number(bess_db *db, void *number)
{
    (void)db;
    (*the_forward())->number = *(int64_t *)number;
    return 0;
}

int64_t part_number(void)
{
    int64_t number;
    expect_ok(shop_run(get_number, &number));
    return number;
}

void expect_stale(void)
{
    expect_status(shop_run(get_number, &(int64_t){0}), BESS_INVALID);
    expect_message("a deleted object was followed, to byte 0 of a forward's target");
}
