/* A link's entries in the `interfaces`, `policies` and `gates` maps. */
#include <bpf/bpf.h>
#include <string.h>

#include "datapath/attach/attachment.h"
#include "datapath/flows/flows.h"
#include "datapath/replay/replay.h"

static struct interface_links read_interface(const struct datapath *datapath, uint32_t ifindex)
{
	struct interface_links links = {{NO_LINK, NO_LINK}};

	bpf_map_lookup_elem(bpf_map__fd(datapath->bpf->maps.interfaces), &ifindex, &links);
	return links;
}

static bool write_interface(const struct datapath *datapath, uint32_t ifindex, enum family family,
			    uint16_t slot)
{
	struct interface_links links = read_interface(datapath, ifindex);
	int map = bpf_map__fd(datapath->bpf->maps.interfaces);

	if (links.slots[family] == slot)
		return false;
	links.slots[family] = slot;
	if (links.slots[FAMILY_IPV4] == NO_LINK && links.slots[FAMILY_IPV6] == NO_LINK)
		bpf_map_delete_elem(map, &ifindex);
	else
		bpf_map_update_elem(map, &ifindex, &links, BPF_ANY);
	return true;
}

static bool write_policy(const struct link *link)
{
	const struct prefix_list *allowed = &link->config->allow_neighbors;
	int map = bpf_map__fd(link_datapath(link)->bpf->maps.policies);
	uint32_t slot = link_slot(link);
	struct link_policy old;
	struct link_policy policy = {
		.speaks_pim = link_speaks_pim(link),
		.hears_hosts = link->config->is_lan || link_is_proxy(link),
		.allowed_count = MIN(allowed->count, ALLOWED_PREFIXES_MAX),
	};

	for (size_t i = 0; i < policy.allowed_count; i++)
		policy.allowed[i] =
			allowed_prefix(&allowed->items[i].address, allowed->items[i].length);
	if (!bpf_map_lookup_elem(map, &slot, &old) && !memcmp(&old, &policy, sizeof(old)))
		return false;
	bpf_map_update_elem(map, &slot, &policy, BPF_ANY);
	return true;
}

/* Forwarding reads the gate meanwhile, so a field that is already right is left alone. */
static bool write_field(void *field, const void *value, size_t size)
{
	bool differs = memcmp(field, value, size) != 0;

	if (differs)
		memcpy(field, value, size);
	return differs;
}

#define WRITE_FIELD(name) write_field(&gate->name, &wanted.name, sizeof(gate->name))

static bool write_gate(const struct link *link)
{
	const struct datapath_link *mine = datapath_link(link);
	const struct interface *interface = &mine->interface;
	struct gate *gate = datapath_gate(link);
	struct gate wanted = {
		.ifindex = interface->ifindex,
		.mtu = interface->mtu,
		.flow_watch_ns = mine->has_watch_wait ? mine->watch_wait : gate->flow_watch_ns,
		.flags = (link->config->is_lan ? GATE_LAN : 0) |
			 (interface->framing == FRAMING_RAW_IP ? GATE_RAW_IP : 0) |
			 (interface->up ? 0 : GATE_NO_CARRIER) |
			 (replay_is_on(link) ? GATE_REPLAY : 0),
		.family = link->family,
	};

	memcpy(wanted.mac, interface->mac, sizeof(wanted.mac));
	memcpy(wanted.interface, link->name, sizeof(wanted.interface));

	int changes = WRITE_FIELD(mtu) + WRITE_FIELD(mac) + WRITE_FIELD(flow_watch_ns) +
		      WRITE_FIELD(flags) + WRITE_FIELD(family) + WRITE_FIELD(interface) +
		      WRITE_FIELD(holds_watches);

	return WRITE_FIELD(ifindex) || changes;
}

void host_watch_set_wait(struct link *link, nsec_t wait)
{
	struct datapath_link *mine = datapath_link(link);

	mine->has_watch_wait = true;
	mine->watch_wait = MIN(wait, UINT32_MAX);
	if (mine->attachment)
		write_gate(link);
}

/* The entry in `interfaces` comes last, as it is what leads packets to the others. */
bool datapath_write_link(struct link *link)
{
	const struct attachment *attachment = datapath_link(link)->attachment;
	bool changed = write_gate(link);

	flows_set_hook(link_datapath(link)->flows, link, attachment->report.hook,
		       attachment->report.has_guests);
	replay_update_link(link);
	changed |= write_policy(link);
	changed |= write_interface(link_datapath(link), attachment->ifindex, link->family,
				   link_slot(link));
	return changed;
}

void datapath_free_slot(struct datapath *datapath, uint32_t slot)
{
	struct gate *gate = &datapath->gates[slot];
	enum family family = gate->family ? FAMILY_IPV6 : FAMILY_IPV4;

	if (read_interface(datapath, gate->ifindex).slots[family] == slot)
		write_interface(datapath, gate->ifindex, family, NO_LINK);
	bpf_map_delete_elem(bpf_map__fd(datapath->bpf->maps.policies), &slot);
	bpf_map_delete_elem(bpf_map__fd(datapath->bpf->maps.neighbors), &slot);
	*gate = CLOSED_GATE;
	replay_free_slot(datapath->replay, slot);
}

/* The slot that an earlier agent gave this link, else a free one, else NO_LINK. */
static uint32_t find_slot(struct datapath *datapath, uint32_t ifindex, enum family family)
{
	uint32_t slot = read_interface(datapath, ifindex).slots[family];

	if (slot < datapath->slot_count && !datapath->links[slot] &&
	    datapath->gates[slot].ifindex == ifindex)
		return slot;
	/* In turn, because queued events may still name a slot that has just been freed. */
	for (uint32_t tried = 0; tried < datapath->slot_count; tried++) {
		slot = datapath->next_slot;
		datapath->next_slot = (slot + 1) % datapath->slot_count;
		if (!datapath->links[slot] && !datapath->gates[slot].ifindex) {
			datapath->gates[slot] = CLOSED_GATE;
			return slot;
		}
	}
	return NO_LINK;
}

bool datapath_add_link(struct datapath *datapath, struct link *link)
{
	struct datapath_link *mine = datapath_link(link);
	uint32_t slot = find_slot(datapath, mine->interface.ifindex, link->family);

	if (slot == NO_LINK) {
		log_error("%s: no room for another link: raise limits.lans or limits.uplinks, and "
			  "restart",
			  link->label);
		return false;
	}
	mine->datapath = datapath;
	mine->slot = slot;
	mine->attachment = attachment_get(datapath, mine->interface.ifindex);
	mine->attachment->links[link->family] = link;
	datapath->links[slot] = link;

	int error = tables_open(link);

	if (error) {
		log_error("%s: cannot make its neighbour table: %s", link->label, strerror(error));
		datapath_remove_link(link, false);
		return false;
	}
	datapath_update_link(link);
	return true;
}

void datapath_update_link(struct link *link)
{
	attachment_update(datapath_link(link)->attachment, link);
	datapath_write_link(link);
}

void datapath_remove_link(struct link *link, bool keep)
{
	struct datapath *datapath = link_datapath(link);
	struct datapath_link *mine = datapath_link(link);

	if (!mine->attachment)
		return;
	if (keep) {
		flows_flush(datapath->flows);
	} else {
		flows_forget_link(datapath->flows, link);
		if (mine->watch_wait)
			flows_expire_watches_soon(datapath->flows, mine->slot);
		datapath_free_slot(datapath, mine->slot);
	}
	mine->attachment->links[link->family] = NULL;
	if (!attachment_is_used(mine->attachment))
		attachment_free(mine->attachment, keep);
	datapath->links[mine->slot] = NULL;
	mine->attachment = NULL;
}

struct gate *datapath_gate(const struct link *link)
{
	return datapath_link(link)->attachment ? &link_datapath(link)->gates[link_slot(link)]
					       : NULL;
}

enum attachment_state datapath_attachment_state(const struct link *link)
{
	const struct datapath_link *mine = datapath_link(link);

	return mine->attachment ? mine->attachment->state : ATTACHMENT_FAILED;
}

struct attachment_view datapath_attachment(const struct link *link)
{
	static const char *const names[] = {
		[HOOK_TC] = "tc",
		[HOOK_XDP_GENERIC] = "xdp-generic",
		[HOOK_XDP_NATIVE] = "xdp",
	};
	const struct datapath_link *mine = datapath_link(link);

	if (datapath_attachment_state(link) != ATTACHMENT_READY)
		return (struct attachment_view){"none", "not attached"};
	return (struct attachment_view){names[mine->attachment->report.hook],
					mine->attachment->report.reason};
}
