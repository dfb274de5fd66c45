/*
 * An upgrade swaps the programs one interface at a time. The old and the new ones do not share a
 * map that was migrated, so meanwhile a link's heartbeats reach only one copy of its deadlines, and
 * its DR's packets only one copy of its watches. The other copy would take the DR for dead.
 *
 * So the new copy is held until the link's own interface is swapped, and the old one from then on.
 * A held watch goes on with a cover, and begins none. The new ones are held until the swap has
 * ended, which is left to the next agent should this one die.
 */
#include <bpf/bpf.h>

#include "base/memory.h"
#include "datapath/attach/attachment.h"
#include "datapath/pins/pinned_maps.h"

/* Should the agent die in the swap. No upgrade is given longer than this. */
#define HOLD_MAX (10 * SEC_NS)

struct swap {
	struct datapath *datapath;
	bool gates_differ, tables_differ, watches_differ;
	nsec_t began, held_until;
	struct neighbor_table table, old_table;
};

/* What had run out when the copy was begun stays so. */
static void hold(const struct swap *swap, nsec_t *deadline)
{
	if (*deadline > swap->began && *deadline < swap->held_until)
		*deadline = swap->held_until;
}

static void hold_gate(const struct swap *swap, struct gate *gate)
{
	hold(swap, &gate->closed_until);
	for (size_t i = 0; i < ARRAY_SIZE(gate->candidate_closed_until); i++)
		hold(swap, &gate->candidate_closed_until[i]);
}

static bool read_table(struct swap *swap, uint32_t slot)
{
	return !bpf_map_lookup_elem_flags(bpf_map__fd(swap->datapath->bpf->maps.neighbors), &slot,
					  &swap->table, BPF_F_LOCK);
}

static void write_table(const struct swap *swap, uint32_t slot)
{
	bpf_map_update_elem(bpf_map__fd(swap->datapath->bpf->maps.neighbors), &slot, &swap->table,
			    BPF_F_LOCK);
}

static void hold_link(struct swap *swap, uint32_t slot)
{
	struct gate *gate = &swap->datapath->gates[slot];

	if (swap->gates_differ)
		hold_gate(swap, gate);
	gate->holds_watches = swap->watches_differ;
	if (!swap->tables_differ || !read_table(swap, slot))
		return;
	for_each_entry(i, &swap->table) {
		hold(swap, &swap->table.slots[i].hold_expires);
		hold(swap, &swap->table.slots[i].bfd.expires);
	}
	write_table(swap, slot);
}

/* What no packet has renewed since the swap becomes what the old programs last heard. */
static bool release_entry(const struct swap *swap, struct neighbor_entry *entry,
			  const struct neighbor_entry *old)
{
	bool bfd_is_held = entry->bfd.expires == swap->held_until;
	bool hello_is_behind = old->heard > entry->heard || entry->hold_expires == swap->held_until;

	if (bfd_is_held)
		entry->bfd = old->bfd;
	if (hello_is_behind) {
		entry->hello = old->hello;
		entry->heard = old->heard;
		entry->hold_expires = old->hold_expires;
	}
	return bfd_is_held || hello_is_behind;
}

/* With no agent, an entry keeps its place. Returns whether the table changed. */
static bool release_table(struct swap *swap)
{
	bool changed = false;

	for_each_entry(i, &swap->table) {
		struct neighbor_entry *entry = &swap->table.slots[i];
		const struct neighbor_entry *old = &swap->old_table.slots[i];

		if (addr_equal(&entry->hello.rank.address, &old->hello.rank.address))
			changed |= release_entry(swap, entry, old);
	}
	return changed;
}

/* For the old programs on other LANs, which may forward to this one. */
static void hold_old_gate(const struct swap *swap, uint32_t slot)
{
	const struct pinned_maps *maps = swap->datapath->pinned_maps;
	const struct bpf_map *gates = swap->datapath->bpf->maps.gates;
	struct gate gate = swap->datapath->gates[slot], old;

	hold_gate(swap, &gate);
	pinned_maps_write_old(maps, gates, slot, &gate);
	/* The gates of 0.1 have no such field, so there flow watch can only be turned off. */
	if (gate.holds_watches && pinned_maps_read_old(maps, gates, slot, &old) &&
	    !old.holds_watches) {
		gate.flow_watch_ns = 0;
		pinned_maps_write_old(maps, gates, slot, &gate);
	}
}

static void release_link(struct swap *swap, uint32_t slot)
{
	struct datapath *datapath = swap->datapath;
	bool has_old = swap->tables_differ &&
		       pinned_maps_read_old(datapath->pinned_maps, datapath->bpf->maps.neighbors,
					    slot, &swap->old_table);

	if (swap->gates_differ)
		hold_old_gate(swap, slot);
	if (!(swap->gates_differ || has_old) || !read_table(swap, slot))
		return;
	if (has_old && release_table(swap))
		write_table(swap, slot);
	tables_set_deadlines(datapath, slot, &swap->table.self);
}

static void swap_interface(struct swap *swap, uint32_t ifindex)
{
	struct datapath *datapath = swap->datapath;

	attachment_get(datapath, ifindex);
	if (!swap->gates_differ && !swap->tables_differ)
		return;
	workqueue_flush(datapath->rtnl);
	for (uint32_t slot = 0; slot < datapath->slot_count; slot++) {
		if (datapath->gates[slot].ifindex == ifindex)
			release_link(swap, slot);
	}
}

static void swap_interfaces(struct swap *swap, bool lans)
{
	const struct datapath *datapath = swap->datapath;

	for (uint32_t slot = 0; slot < datapath->slot_count; slot++) {
		const struct gate *gate = &datapath->gates[slot];

		if (gate->ifindex && !(gate->flags & GATE_LAN) != lans &&
		    !attachment_find(datapath, gate->ifindex))
			swap_interface(swap, gate->ifindex);
	}
}

/* The deadlines go last, so that they are held no longer than need be. */
static void migrate_maps(struct swap *swap)
{
	struct pinned_maps *maps = swap->datapath->pinned_maps;
	const struct pimlatch_bpf *bpf = swap->datapath->bpf;
	struct bpf_map *map;

	bpf_object__for_each_map(map, bpf->obj) {
		if (map != bpf->maps.gates && map != bpf->maps.neighbors)
			pinned_maps_migrate(maps, map);
	}
	swap->began = loop_now();
	swap->held_until = swap->began + HOLD_MAX;
	pinned_maps_migrate(maps, bpf->maps.gates);
	pinned_maps_migrate(maps, bpf->maps.neighbors);
	swap->gates_differ = pinned_maps_is_migrated(maps, bpf->maps.gates);
	swap->tables_differ = pinned_maps_is_migrated(maps, bpf->maps.neighbors);
	swap->watches_differ = pinned_maps_is_migrated(maps, bpf->maps.flows) ||
			       pinned_maps_is_migrated(maps, bpf->maps.watches);
}

void swap_programs(struct datapath *datapath)
{
	struct swap *swap = xcalloc(1, sizeof(*swap));

	swap->datapath = datapath;
	migrate_maps(swap);
	for (uint32_t slot = 0; slot < datapath->slot_count; slot++) {
		if (datapath->gates[slot].ifindex)
			hold_link(swap, slot);
	}
	/* Most flows come in on uplinks, and so never meet an old gate that nothing renews. */
	swap_interfaces(swap, false);
	swap_interfaces(swap, true);
	workqueue_flush(datapath->rtnl);
	for (uint32_t slot = 0; slot < datapath->slot_count; slot++) {
		if (datapath->gates[slot].ifindex)
			datapath->gates[slot].holds_watches = false;
	}
	free(swap);
}
