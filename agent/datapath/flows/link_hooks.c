/* What the programs may do on each link: the `link_hooks` and `xdp_ports` maps. */
#include <bpf/bpf.h>
#include <string.h>

#include "datapath/flows/flows.h"

static struct xdp_port *port_at(const struct flows *flows, uint32_t key)
{
	return &flows->datapath->bpf->bss->ports[key];
}

/* The port's key plus one, or 0. */
static uint8_t find_port(const struct flows *flows, uint32_t ifindex)
{
	for (int key = 0; key < XDP_PORTS_MAX; key++) {
		if (port_at(flows, key)->ifindex == ifindex)
			return key + 1;
	}
	return 0;
}

/* Only once there is a port: the tracepoints cost every XDP program of the host a little. */
static void watch_redirects(struct flows *flows)
{
	struct pimlatch_bpf *bpf = flows->datapath->bpf;
	struct bpf_map_info map = {0};

	if (bpf->bss->xdp_ports_id || bpf_obj_get_info_by_fd(bpf_map__fd(bpf->maps.xdp_ports), &map,
							     &(uint32_t){sizeof(map)}))
		return;
	bpf->bss->xdp_ports_id = map.id;
	bpf->links.pimlatch_sent = bpf_program__attach(bpf->progs.pimlatch_sent);
	bpf->links.pimlatch_unsent = bpf_program__attach(bpf->progs.pimlatch_unsent);
	if (!bpf->links.pimlatch_sent || !bpf->links.pimlatch_unsent)
		log_warning("XDP redirects that fail will go unnoticed: the kernel needs "
			    "CONFIG_BPF_EVENTS");
}

/* With no port to be had, copies for the interface are sent from TC. */
static uint8_t open_port(struct flows *flows, uint32_t ifindex)
{
	const struct pimlatch_bpf *bpf = flows->datapath->bpf;
	uint8_t port = find_port(flows, ifindex);

	if (port || !(port = find_port(flows, 0)))
		return port;

	uint32_t key = port - 1;
	struct bpf_devmap_val value = {ifindex, {bpf_program__fd(bpf->progs.pimlatch_port)}};

	watch_redirects(flows);
	if (bpf_map_update_elem(bpf_map__fd(bpf->maps.xdp_ports), &key, &value, BPF_ANY))
		return 0;
	port_at(flows, key)->ifindex = ifindex;
	return port;
}

/* An interface's two links share its port. */
static void release_port(struct flows *flows, uint8_t port)
{
	uint32_t key = port - 1;

	for (uint32_t slot = 0; slot < flows->datapath->slot_count; slot++) {
		if (flows->hooks[slot].xdp_port == port)
			return;
	}
	bpf_map_delete_elem(bpf_map__fd(flows->datapath->bpf->maps.xdp_ports), &key);
	port_at(flows, key)->ifindex = 0;
}

static void write_hook(struct flows *flows, uint32_t slot, const struct link_hook *hook)
{
	uint8_t old_port = flows->hooks[slot].xdp_port;

	if (!memcmp(hook, &flows->hooks[slot], sizeof(*hook)))
		return;
	flows->hooks[slot] = *hook;
	bpf_map_update_elem(bpf_map__fd(flows->datapath->bpf->maps.link_hooks), &slot, hook,
			    BPF_ANY);
	if (old_port)
		release_port(flows, old_port);
}

void flows_set_hook(struct flows *flows, const struct link *link, enum hook attached,
		    bool has_guests)
{
	const struct interface *interface = &datapath_link(link)->interface;
	bool native = attached == HOOK_XDP_NATIVE;
	bool is_virtual = interface->kind[0];
	struct link_hook hook = {
		.xdp_port = native ? open_port(flows, interface->ifindex) : 0,
		/* Generic XDP skips the step that does in software what a NIC cannot offload. */
		.generic_target = attached != HOOK_TC && is_virtual,
		.native = native,
		.local_senders = is_virtual,
		.sole_user = !interface->has_uppers && !interface->master && !has_guests,
	};

	if (hook.xdp_port)
		memcpy(port_at(flows, hook.xdp_port - 1)->mac, interface->mac,
		       sizeof(interface->mac));
	write_hook(flows, link_slot(link), &hook);
}

void flows_forget_link(struct flows *flows, const struct link *link)
{
	flows_flush(flows);
	write_hook(flows, link_slot(link), &(struct link_hook){0});
}
