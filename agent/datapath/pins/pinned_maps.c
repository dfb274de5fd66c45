#include "datapath/pins/pinned_maps.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/log.h"
#include "base/memory.h"

struct pinned_map {
	struct bpf_map *map;
	int old_fd; /* the map to migrate from, or -1 */
	struct bpf_map_info old;
	struct layout_conversion key, value, value_back; /* empty until it is migrated */
};

struct pinned_maps {
	const struct pins *pins;
	const struct btf *btf;
	struct pinned_map *items;
	size_t count;
};

uint32_t pinned_maps_capacity(const struct pins *pins, const char *name)
{
	struct bpf_map_info info;
	int fd = pins_get(pins, name);

	pins_map_info(fd, &info);
	if (fd >= 0)
		close(fd);
	return info.max_entries;
}

/* Such a map has no types, and cannot be copied. Its name stands for the layout of its items. */
static bool holds_objects(const struct bpf_map *map)
{
	return bpf_map__type(map) == BPF_MAP_TYPE_ARRAY_OF_MAPS ||
	       bpf_map__type(map) == BPF_MAP_TYPE_PROG_ARRAY;
}

static bool new_layout(const struct pinned_maps *maps, const struct bpf_map *map,
		       struct map_layout *layout)
{
	if (holds_objects(map)) {
		memset(layout, 0, sizeof(*layout));
		return true;
	}
	return layout_describe(&layout->key, maps->btf, bpf_map__btf_key_type_id(map)) &&
	       layout_describe(&layout->value, maps->btf, bpf_map__btf_value_type_id(map));
}

static bool old_layout(const struct pinned_maps *maps, const struct pinned_map *item,
		       struct map_layout *layout)
{
	return !bpf_map_lookup_elem(maps->pins->layouts_fd, &item->old.id, layout) &&
	       layout_is_sound(&layout->key, item->old.key_size) &&
	       layout_is_sound(&layout->value, item->old.value_size);
}

static bool is_unchanged(const struct pinned_maps *maps, const struct pinned_map *item)
{
	struct map_layout old, new;

	return item->old.type == bpf_map__type(item->map) &&
	       item->old.max_entries == bpf_map__max_entries(item->map) &&
	       item->old.map_flags == bpf_map__map_flags(item->map) &&
	       old_layout(maps, item, &old) && new_layout(maps, item->map, &new) &&
	       !memcmp(&old, &new, sizeof(old));
}

static void forget_old(struct pinned_map *item)
{
	if (item->old_fd >= 0)
		close(item->old_fd);
	item->old_fd = -1;
	layout_conversion_free(&item->key);
	layout_conversion_free(&item->value);
	layout_conversion_free(&item->value_back);
}

struct pinned_maps *pinned_maps_prepare(struct bpf_object *object, const struct pins *pins)
{
	struct pinned_maps *maps = xcalloc(1, sizeof(*maps));
	struct bpf_map *map;

	maps->pins = pins;
	maps->btf = bpf_object__btf(object);
	bpf_object__for_each_map(map, object) {
		if (!bpf_map__pin_path(map))
			continue;
		bpf_map__set_pin_path(map, NULL); /* libbpf would refuse a map that differs */
		if (!pins)
			continue;
		maps->items = xreallocarray(maps->items, maps->count + 1, sizeof(*maps->items));

		struct pinned_map *item = &maps->items[maps->count++];

		*item = (struct pinned_map){.map = map,
					    .old_fd = pins_get(pins, bpf_map__name(map))};
		if (!pins_map_info(item->old_fd, &item->old) ||
		    (is_unchanged(maps, item) && !bpf_map__reuse_fd(map, item->old_fd)) ||
		    holds_objects(map))
			forget_old(item);
	}
	return maps;
}

/* A per-CPU map's values come and go as one array, each padded to 8 bytes. */
struct value_array {
	size_t count, stride;
	uint8_t *bytes;
};

static struct value_array value_array(uint32_t map_type, uint32_t value_size)
{
	bool per_cpu =
		map_type == BPF_MAP_TYPE_PERCPU_HASH || map_type == BPF_MAP_TYPE_PERCPU_ARRAY;
	struct value_array array = {
		.count = per_cpu ? libbpf_num_possible_cpus() : 1,
		.stride = (value_size + 7) & ~7U,
	};

	array.bytes = xcalloc(array.count, array.stride);
	return array;
}

/* Only a map whose values have a lock can be read under it. `flags` remembers which this is. */
static bool read_old(const struct pinned_map *item, const void *key, void *value, uint64_t *flags)
{
	int error = -bpf_map_lookup_elem_flags(item->old_fd, key, value, *flags);

	if (error != EINVAL || !*flags)
		return !error;
	*flags = 0;
	return !bpf_map_lookup_elem(item->old_fd, key, value);
}

/* Returns how many entries did not fit. */
static size_t copy_entries(const struct pinned_map *item)
{
	struct value_array old = value_array(item->old.type, item->old.value_size);
	struct value_array new =
		value_array(bpf_map__type(item->map), bpf_map__value_size(item->map));
	uint8_t *old_key = xcalloc(1, item->old.key_size);
	uint8_t *new_key = xcalloc(1, bpf_map__key_size(item->map));
	uint64_t flags = BPF_F_LOCK;
	size_t lost = 0;

	for (void *previous = NULL; !bpf_map_get_next_key(item->old_fd, previous, old_key);
	     previous = old_key) {
		if (!read_old(item, old_key, old.bytes, &flags))
			continue;
		layout_convert(&item->key, new_key, old_key);
		for (size_t i = 0; i < old.count && i < new.count; i++)
			layout_convert(&item->value, new.bytes + i *new.stride,
				       old.bytes + i * old.stride);
		lost += bpf_map_update_elem(bpf_map__fd(item->map), new_key, new.bytes, BPF_ANY) !=
			0;
	}
	free(old.bytes);
	free(new.bytes);
	free(old_key);
	free(new_key);
	return lost;
}

static void migrate(const struct pinned_maps *maps, struct pinned_map *item)
{
	const char *name = bpf_map__name(item->map);
	struct map_layout from, to;

	if (!old_layout(maps, item, &from) || !new_layout(maps, item->map, &to)) {
		log_warning("the pinned map %s has an unknown layout: starting it empty", name);
		return;
	}
	item->key = layout_match(&to.key, &from.key);
	item->value = layout_match(&to.value, &from.value);
	item->value_back = layout_match(&from.value, &to.value);

	size_t lost = copy_entries(item);

	if (lost)
		log_warning("migrated the pinned map %s, but %zu entries did not fit", name, lost);
	else
		log_info("migrated the pinned map %s", name);
}

static struct pinned_map *find(const struct pinned_maps *maps, const struct bpf_map *map)
{
	for (size_t i = 0; i < maps->count; i++)
		if (maps->items[i].map == map)
			return &maps->items[i];
	return NULL;
}

void pinned_maps_migrate(struct pinned_maps *maps, const struct bpf_map *map)
{
	struct pinned_map *item = find(maps, map);

	if (item && item->old_fd >= 0)
		migrate(maps, item);
}

bool pinned_maps_is_migrated(const struct pinned_maps *maps, const struct bpf_map *map)
{
	const struct pinned_map *item = find(maps, map);

	return item && item->value.size;
}

bool pinned_maps_read_old(const struct pinned_maps *maps, const struct bpf_map *map, uint32_t slot,
			  void *value)
{
	const struct pinned_map *item = find(maps, map);

	if (!item || item->old.key_size != sizeof(slot))
		return false;

	uint8_t *old = xcalloc(1, item->old.value_size);
	bool found = read_old(item, &slot, old, &(uint64_t){BPF_F_LOCK});

	if (found)
		layout_convert(&item->value, value, old);
	free(old);
	return found;
}

void pinned_maps_write_old(const struct pinned_maps *maps, const struct bpf_map *map, uint32_t slot,
			   const void *value)
{
	const struct pinned_map *item = find(maps, map);

	if (!item || item->old.key_size != sizeof(slot))
		return;

	uint8_t *old = xcalloc(1, item->old.value_size);

	layout_convert(&item->value_back, old, value);
	bpf_map_update_elem(item->old_fd, &slot, old, BPF_EXIST);
	free(old);
}

/* The layout goes in first, so that a crash at any point leaves each pin with its own. */
void pinned_maps_commit(struct pinned_maps *maps)
{
	for (size_t i = 0; i < maps->count; i++) {
		struct pinned_map *item = &maps->items[i];
		int fd = bpf_map__fd(item->map);
		uint32_t id = pins_map_id(fd);
		struct map_layout layout;

		if (id == item->old.id)
			continue;
		if (!new_layout(maps, item->map, &layout) ||
		    bpf_map_update_elem(maps->pins->layouts_fd, &id, &layout, BPF_ANY) ||
		    !pins_put(maps->pins, bpf_map__name(item->map), fd))
			log_warning("cannot pin the map %s: a restart will not be hitless",
				    bpf_map__name(item->map));
		bpf_map_delete_elem(maps->pins->layouts_fd, &item->old.id);
		forget_old(item);
	}
}

static bool has_name(const char *name, const void *context)
{
	const struct pinned_maps *maps = context;

	for (size_t i = 0; i < maps->count; i++)
		if (!strcmp(name, bpf_map__name(maps->items[i].map)))
			return true;
	return false;
}

static bool has_id(const struct pinned_maps *maps, uint32_t id)
{
	for (size_t i = 0; i < maps->count; i++)
		if (pins_map_id(bpf_map__fd(maps->items[i].map)) == id)
			return true;
	return false;
}

void pinned_maps_prune(const struct pinned_maps *maps)
{
	int layouts = maps->pins->layouts_fd;
	uint32_t id, next;

	pins_prune_maps(maps->pins, has_name, maps);
	for (bool more = !bpf_map_get_next_key(layouts, NULL, &next); more;) {
		id = next;
		more = !bpf_map_get_next_key(layouts, &id, &next);
		if (!has_id(maps, id))
			bpf_map_delete_elem(layouts, &id);
	}
}

bool pinned_maps_restore(const struct pinned_maps *maps)
{
	bool restored = maps->pins && pins_restore_format(maps->pins);

	for (size_t i = 0; i < maps->count; i++) {
		const struct bpf_map *map = maps->items[i].map;

		restored |= pins_restore(maps->pins, bpf_map__name(map), bpf_map__fd(map));
	}
	return restored;
}

void pinned_maps_free(struct pinned_maps *maps)
{
	if (!maps)
		return;
	for (size_t i = 0; i < maps->count; i++)
		forget_old(&maps->items[i]);
	free(maps->items);
	free(maps);
}
