/* What all charts share: the page, its title, the inks and their legend. Text must have no markup. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

enum { INKS_MAX = 5 };

/* In pixels. The head has the title and the legend. */
enum { HEAD_HEIGHT = 56, HEAD_LEFT = 62 };

struct ink {
    const char *colour, *mark; /* the mark is a path, relative to its centre */
};

extern const struct ink inks[INKS_MAX];

bool svg_path(char path[PATH_MAX], const char *folder, const char *name);

/* NULL, with a message, if the file cannot be made. */
FILE *svg_begin(const char *path, const char *title, uint32_t width, uint32_t height);

/* Leaves out the inks whose names are NULL. */
void svg_legend(FILE *file, const char *const names[INKS_MAX], bool with_lines);

/* Closes the file, and prints its path. */
bool svg_end(FILE *file, const char *path);
