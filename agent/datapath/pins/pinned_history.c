#include "datapath/pins/pinned_history.h"

void pinned_history_restore(struct datapath *datapath)
{
	struct history *history = &datapath->router->history;
	int map = bpf_map__fd(datapath->bpf->maps.history);
	struct history_entry entry;
	uint32_t place;

	for (void *previous = NULL; !bpf_map_get_next_key(map, previous, &place); previous = &place)
		if (!bpf_map_lookup_elem(map, &place, &entry))
			history_restore(history, &entry);
	while (history_next(history, &datapath->history_saved))
		continue;
}

void pinned_history_save(struct datapath *datapath, size_t most)
{
	const struct history_entry *entry;

	while (datapath->pins && most-- &&
	       (entry = history_next(&datapath->router->history, &datapath->history_saved)))
		bpf_map_update_elem(bpf_map__fd(datapath->bpf->maps.history),
				    &(uint32_t){history_place(entry)}, entry, BPF_ANY);
}
