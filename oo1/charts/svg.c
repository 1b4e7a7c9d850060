#include "oo1/charts/svg.h"

#include "oo1/host/host.h"

#include <errno.h>
#include <string.h>

enum { LEGEND_STEP = 100 };

/* They differ in shape too, for readers who cannot tell the colours apart. */
const struct ink inks[INKS_MAX] = {
    {"#e69f00", "m-3,-3h6v6h-6z"},        {"#d55e00", "m0,-4l4,7h-8z"},
    {"#56b4e9", "m0,-4l4,4l-4,4l-4,-4z"}, {"#0072b2", "m-3.5,0a3.5,3.5 0 1 0 7,0a3.5,3.5 0 1 0 -7,0z"},
    {"#009e73", "m0,4l4,-7h-8z"},
};

bool svg_path(char path[PATH_MAX], const char *folder, const char *name)
{
    return snprintf(path, PATH_MAX, "%s/%s", folder, name) < PATH_MAX ||
           complain("the path of \"%s\" is too long", name);
}

FILE *svg_begin(const char *path, const char *title, uint32_t width, uint32_t height)
{
    FILE *file = fopen(path, "we");
    if (!file) {
        print_message("could not make \"%s\": %s", path, strerror(errno));
        return NULL;
    }
    fprintf(file,
            "<svg xmlns='http://www.w3.org/2000/svg' width='%u' height='%u' viewBox='0 0 %u %u' "
            "font-family='sans-serif' font-size='11' text-anchor='middle' fill='#222'>\n"
            "<title>%s</title>\n<rect width='%u' height='%u' fill='#fff'/>\n"
            "<text x='%d' y='22' font-size='15' text-anchor='start'>%s</text>\n",
            width, height, width, height, title, width, height, HEAD_LEFT, title);
    return file;
}

void svg_legend(FILE *file, const char *const names[INKS_MAX], bool with_lines)
{
    for (int ink = 0, x = HEAD_LEFT; ink < INKS_MAX; x += names[ink++] ? LEGEND_STEP : 0)
        if (names[ink])
            fprintf(file,
                    "<path d='M%d,42%s%s' stroke='%s' fill='%s'/><text x='%d' y='46' "
                    "text-anchor='start'>%s</text>\n",
                    x, with_lines ? "h24m-12,0" : "m20,0", inks[ink].mark, inks[ink].colour, inks[ink].colour,
                    x + 30, names[ink]);
}

bool svg_end(FILE *file, const char *path)
{
    fputs("</svg>\n", file);
    bool failed = ferror(file);
    if (fclose(file) != 0 || failed)
        return complain("could not write \"%s\": %s", path, strerror(errno));
    puts(path);
    return true;
}
