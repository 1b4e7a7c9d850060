#include "oo1/charts/charts.h"

#include "oo1/charts/peers.h"
#include "oo1/charts/study.h"
#include "oo1/host/json.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

struct saved {
    struct peers peers;
    struct study_results study;
    bool has_peers, has_study;
};

static bool read_saved(struct saved *saved, const char *path)
{
    json_t *report = read_json(path);
    if (!report)
        return false;
    bool for_peers = peers_wants(report);
    bool ok = for_peers ? peers_add(&saved->peers, report, path) : study_load(path, &saved->study);
    json_decref(report);
    if (ok && !for_peers && saved->has_study)
        return complain("\"%s\" is a second study; draw one at a time", path);
    *(for_peers ? &saved->has_peers : &saved->has_study) = true;
    return ok;
}

bool charts_draw(const struct settings *settings)
{
    static struct saved saved;
    for (uint32_t i = 0; i < settings->from_count; i++)
        if (!read_saved(&saved, settings->from[i]))
            return false;
    if (mkdir(settings->to, 0777) != 0 && errno != EEXIST)
        return complain("could not make \"%s\": %s", settings->to, strerror(errno));
    char path[PATH_MAX];
    return (!saved.has_study || study_draw(&saved.study, settings->to)) &&
           (!saved.has_peers ||
            (svg_path(path, settings->to, "peers.svg") && peers_write(&saved.peers, path)));
}
