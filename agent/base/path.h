/* File names, returned by value. */
#pragma once

#include <limits.h>
#include <stdio.h>

struct path {
	char text[PATH_MAX];
};

static inline struct path path_of(const char *directory, const char *name)
{
	struct path path;

	/* No file has the empty name, while one that is cut short may be another's. */
	if (snprintf(path.text, sizeof(path.text), "%s/%s", directory, name) >= PATH_MAX)
		path.text[0] = 0;
	return path;
}
