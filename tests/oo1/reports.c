#include "tests/oo1/reports.h"

json_t *report_of(const char *command)
{
    json_error_t error;
    json_t *report = json_loads(output_of(command), 0, &error);
    ck_assert_msg(report, "%s: %s", command, error.text);
    return report;
}

double number(const json_t *object, const char *name)
{
    const json_t *value = json_object_get(object, name);
    ck_assert_msg(json_is_number(value), "there is no number \"%s\"", name);
    return json_number_value(value);
}

void expect_ratio(double ratio, double over, double under)
{
    ck_assert(over > 0 && under > 0);
    ck_assert_double_eq_tol(ratio * under / over, 1, 1e-4);
}
