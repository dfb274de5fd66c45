/*
 * An instance's folder in the BPF file system:
 *
 *   format     the version of all this, and the network namespace that it belongs to
 *   layouts    the layout of each map, by the map's ID
 *   NAME       each map that outlives the agent
 *   links/     what is attached to each interface
 *   pages/     the pages of each paged array
 */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>

#include "datapath/pins/bpffs.h"

/* A change of layout needs no new version. A change of meaning does, and a migration with it. */
#define PIN_FORMAT_VERSION 1

struct pins {
	char directory[PATH_MAX];
	bool inherited; /* from an earlier agent */
	bool foreign;	/* the folder holds what cannot be adopted, and that may be forwarding */
	int format_fd, layouts_fd;
	int lock_fd; /* of the folder, for pins_are_in_use() */
};

/* NULL where nothing can be pinned. Pins that can only be read come with an `obstacle` too. */
struct pins *pins_open(const char *instance, struct pin_obstacle *obstacle);
void pins_close(struct pins *pins);
/* Until this, foreign pins are neither read nor touched. */
void pins_replace_foreign(struct pins *pins);
/* Whether a running agent has them open, in whatever container. */
bool pins_are_in_use(const char *instance);

/* The pinned object, or -1. */
int pins_get(const struct pins *pins, const char *name);
/* Replaces what has this name, in one step. */
bool pins_put(const struct pins *pins, const char *name, int fd);
void pins_drop(const struct pins *pins, const char *name);
/* Pins a map again if its pin is gone or leads elsewhere, and says whether it had to. */
bool pins_restore(const struct pins *pins, const char *name, int map_fd);
bool pins_restore_format(const struct pins *pins);

typedef bool pin_filter(const char *name, const void *context);

/* Each removes the pins that are not `wanted`. */
void pins_prune_maps(const struct pins *pins, pin_filter *wanted, const void *context);
void pins_prune_links(const struct pins *pins, pin_filter *wanted, const void *context);
/* Detaches every link, and removes the folder. */
bool pins_remove(const char *instance);
/* Finds another instance whose programs are still on this interface. */
bool pins_other_owner(const char *instance, uint32_t ifindex, char owner[NAME_MAX + 1]);

struct bpf_map_info;

/* Zeroes `info` on failure. */
bool pins_map_info(int fd, struct bpf_map_info *info);
/* 0 on failure. */
uint32_t pins_map_id(int map_fd);
