/* The `local_groups` map, which follows the kernel's own list of memberships. */
#include "local_groups.h"

#include "base/memory.h"
#include "base/store.h"
#include "datapath/internal.h"
#include "linux/joined_groups.h"

/* So that the reports of many joins, or the start of many links, cause few readings. */
#define REVIEW_DELAY (20 * MSEC)

struct local_group {
	struct addr group; /* the key */
	uint64_t interfaces;
};

static void take_group(uint32_t ifindex, const struct addr *group, void *context)
{
	if (addr_is_link_local_group(group) || addr_is_site_routers(group))
		return;

	struct local_group *entry = store_find(context, group) ?: store_add(context, group);

	entry->interfaces |= interface_bit(ifindex);
}

static void delete_others(int map, const struct store *groups)
{
	struct addr key, next;

	for (bool more = !bpf_map_get_next_key(map, NULL, &key); more; key = next) {
		more = !bpf_map_get_next_key(map, &key, &next);
		if (!store_find(groups, &key))
			bpf_map_delete_elem(map, &key);
	}
}

void local_groups_update(struct datapath *datapath)
{
	static struct throttle failures;
	struct store groups = store_make(sizeof(struct local_group), sizeof(struct addr),
					 datapath->router->random);
	int map = bpf_map__fd(datapath->bpf->maps.local_groups);
	const struct local_group *entry;
	uint64_t everywhere = 0;

	joined_groups_visit(take_group, &groups);
	delete_others(map, &groups);
	for (uint32_t cursor = 0; (entry = store_next(&groups, &cursor));) {
		everywhere |= entry->interfaces;
		if (bpf_map_update_elem(map, &entry->group, &entry->interfaces, BPF_ANY))
			log_throttled(&failures, loop_now(),
				      "programs on this router do not get %s, as there is room for "
				      "%u of their groups",
				      addr_text(&entry->group), LOCAL_GROUPS_MAX);
	}
	datapath->bpf->bss->local_group_interfaces = everywhere;
	store_clear(&groups);
}

static void review(struct timer *timer)
{
	local_groups_update(container_of(timer, struct datapath, local_groups_review));
}

void datapath_review_local_groups(struct datapath *datapath)
{
	timer_lower(&datapath->loop->clock, &datapath->local_groups_review, REVIEW_DELAY, review);
}

bool datapath_is_joined_locally(const struct link *link, const struct addr *group)
{
	if (!datapath_link(link)->attachment)
		return false;

	const struct pimlatch_bpf *bpf = link_datapath(link)->bpf;
	uint64_t bit = interface_bit(link->status.ifindex), interfaces = 0;

	if (!group || !(bpf->bss->local_group_interfaces & bit))
		return bpf->bss->local_group_interfaces & bit;
	bpf_map_lookup_elem(bpf_map__fd(bpf->maps.local_groups), group, &interfaces);
	return interfaces & bit;
}
