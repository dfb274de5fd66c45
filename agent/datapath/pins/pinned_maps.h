/* The maps that outlive the agent: shared with the last one's where they match, else migrated. */
#pragma once

#include <bpf/libbpf.h>

#include "datapath/pins/layout.h"
#include "datapath/pins/pins.h"

/* The value of the `layouts` pin. */
struct map_layout {
	struct layout key, value;
};

/* Before the load. `pins` may be NULL. */
struct pinned_maps *pinned_maps_prepare(struct bpf_object *object, const struct pins *pins);
/* After the load, and just before the new programs take over: fills the map, if it differs. */
void pinned_maps_migrate(struct pinned_maps *maps, const struct bpf_map *map);
/* From then until the commit. Only then may the next two be called, for a map keyed by slot. */
bool pinned_maps_is_migrated(const struct pinned_maps *maps, const struct bpf_map *map);
/* The entry that the earlier programs use. `value` has today's layout. */
bool pinned_maps_read_old(const struct pinned_maps *maps, const struct bpf_map *map, uint32_t slot,
			  void *value);
void pinned_maps_write_old(const struct pinned_maps *maps, const struct bpf_map *map, uint32_t slot,
			   const void *value);
/* Once the new programs run: pins their maps, and lets go of the old ones. */
void pinned_maps_commit(struct pinned_maps *maps);
/* Removes the maps that only another release has: by its return they would be stale. */
void pinned_maps_prune(const struct pinned_maps *maps);
/* Returns whether a pin had to be put back. */
bool pinned_maps_restore(const struct pinned_maps *maps);
void pinned_maps_free(struct pinned_maps *maps);

/* How many entries the pinned map of this name can hold; 0 if there is none. */
uint32_t pinned_maps_capacity(const struct pins *pins, const char *name);
