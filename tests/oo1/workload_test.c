#include "oo1/workload/workload.h"
#include "tests/support/support.h"

enum { PARTS = 20000 };

static void generate(struct workload *workload, uint32_t parts, uint64_t seed)
{
    workload_start(workload, parts, seed);
    require(workload_generate(workload));
}

/* Whether a target is among the 1% of `count` parts nearest to `id`. At either end they lie to one side. */
static bool is_near(uint32_t id, uint32_t target, uint32_t count)
{
    uint32_t half = count / 200;
    if (id <= half)
        return target <= 2 * half + 1;
    if (id > count - half)
        return target >= count - 2 * half;
    return target >= id - half && target <= id + half;
}

static const uint32_t sizes[] = {100, 101, 199, PARTS};

START_TEST(each_connection_leads_to_another_part_and_is_in_its_list)
{
    struct workload workload;
    uint32_t count = sizes[_i], listed = 0;
    generate(&workload, count, test_seed());
    for (uint32_t id = 1; id <= count; id++) {
        const struct record *part = &workload.loaded[id - 1];
        require(part->attributes.id == id && !memcmp(part->attributes.type, "part-type", 9));
        for (int place = 0; place < 3; place++)
            require(part->to[place] >= 1 && part->to[place] <= count && part->to[place] != id);
        uint8_t place = part->attributes.first_place;
        for (uint32_t from = part->first_in; from;) {
            const struct record *source = &workload.loaded[from - 1];
            require(source->to[place] == id && ++listed <= 3 * count);
            from = source->next_in[place];
            place = source->attributes.next_place[place];
        }
    }
    ck_assert_uint_eq(listed, 3 * (uint64_t)count);
    workload_free(&workload);
}
END_TEST

/* 90%, and 1% of the rest by chance. The bounds are nine standard deviations away. */
START_TEST(nine_connections_in_ten_are_local)
{
    struct workload workload;
    generate(&workload, PARTS, test_seed());
    double near = 0, upward = 0, distant = 0;
    for (uint32_t id = 1; id <= PARTS; id++) {
        for (int place = 0; place < 3; place++) {
            uint32_t target = workload.loaded[id - 1].to[place];
            near += is_near(id, target, PARTS);
            upward += target > id;
            distant += abs((int)target - (int)id) > PARTS / 400;
        }
    }
    ck_assert_double_eq_tol(near / (3 * PARTS), 0.901, 0.011);
    ck_assert_double_eq_tol(upward / (3 * PARTS), 0.5, 0.02);
    ck_assert_double_eq_tol(distant / (3 * PARTS), 0.55, 0.02); /* the whole 1% is used */
    workload_free(&workload);
}
END_TEST

START_TEST(inserts_take_new_ids_and_connect_to_older_parts)
{
    struct workload workload;
    workload_start(&workload, PARTS, test_seed());
    int near = 0;
    for (uint32_t count = PARTS; count < PARTS + 1000; count += 100) {
        struct request request = workload_next(&workload, OPERATION_INSERT);
        require(request.count == 100);
        for (uint32_t i = 0; i < 100; i++) {
            const struct record *part = &request.records[i];
            require(part->attributes.id == count + 1 + i);
            for (int place = 0; place < 3; place++) {
                require(part->to[place] >= 1 && part->to[place] <= count);
                near += part->to[place] > count - count / 100;
            }
        }
    }
    ck_assert_double_eq_tol(near / 3000.0, 0.901, 0.05);
}
END_TEST

START_TEST(a_seed_fixes_everything_and_each_run_is_fresh)
{
    struct workload one, same, other;
    generate(&one, 1000, test_seed());
    generate(&same, 1000, test_seed());
    generate(&other, 1000, test_seed() + 1);
    require(memcmp(one.loaded, same.loaded, 1000 * sizeof(struct record)) == 0);
    require(memcmp(one.loaded, other.loaded, 1000 * sizeof(struct record)) != 0);

    uint32_t first[1000];
    struct request request = workload_next(&one, OPERATION_LOOKUP);
    require(request.count == 1000);
    memcpy(first, request.ids, sizeof first);
    require(memcmp(first, workload_next(&same, OPERATION_LOOKUP).ids, sizeof first) == 0);
    require(memcmp(first, workload_next(&one, OPERATION_LOOKUP).ids, sizeof first) != 0);
    workload_free(&one);
    workload_free(&same);
    workload_free(&other);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, each_connection_leads_to_another_part_and_is_in_its_list, 0,
                        sizeof sizes / sizeof *sizes);
    tcase_add_test(tests, nine_connections_in_ten_are_local);
    tcase_add_test(tests, inserts_take_new_ids_and_connect_to_older_parts);
    tcase_add_test(tests, a_seed_fixes_everything_and_each_run_is_fresh);
}
