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

	snprintf(path.text, sizeof(path.text), "%s/%s", directory, name);
	return path;
}
