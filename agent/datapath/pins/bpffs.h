/* Where the pins live, and why they cannot be written there, if so. */
#pragma once

#include "base/log.h"
#include "base/path.h"

struct pin_obstacle {
	char cause[LOG_LINE_MAX / 2];
	const char *remedy; /* NULL: there is no obstacle */
};

/* The folder that holds a folder for each instance. */
struct path bpffs_root(void);
struct path bpffs_folder(const char *instance);
bool bpffs_is_mounted(void);
/* Tries to write there, and leaves nothing behind. */
struct pin_obstacle bpffs_probe(void);
/* Explains the errno of a write that failed. */
struct pin_obstacle bpffs_obstacle(int error);
