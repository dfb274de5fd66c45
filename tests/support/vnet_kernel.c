/* The kernel's part, as in bpf/control.h, on the shared table code. */
#include "bfd_check.h"
#include "support/vnet_internal.h"
#include "table_command.h"

struct vnet_slot *vnet_slot_attach(struct vnet_port *port, enum family family,
				   const struct interface_config *config)
{
	struct vnet_slot *slot = port->slots[family];

	if (!slot) {
		slot = port->slots[family] =
			aligned_alloc(_Alignof(struct vnet_slot), sizeof(*slot));
		if (!slot)
			vnet_misuse("out of memory");
		memset(slot, 0, offsetof(struct vnet_slot, table));
		slot->port = port;
		slot->family = family;
	}
	if (!slot->attached) {
		memset(&slot->table, 0, offsetof(struct neighbor_table, slots));
		slot->gate = (struct gate){.closed_until = NEVER, .family = family};
		slot->attached = true;
	}
	slot->table.limit = port->router->config->limits.neighbors;
	slot->gate.ifindex = port->status[family].ifindex;
	slot->gate.mtu = port->status[family].mtu;
	slot->gate.flags = config->is_lan ? GATE_LAN : 0;
	slot->gate.flow_watch_ns = config->flow_watch;
	return slot;
}

void vnet_slot_detach(struct vnet_slot *slot)
{
	timer_stop(&slot->port->segment->net->clock, &slot->expiry);
	slot->attached = false;
}

const struct gate *vnet_gate(const struct vnet_port *port, enum family family)
{
	const struct vnet_slot *slot = port->slots[family];

	return slot && slot->attached ? &slot->gate : NULL;
}

const struct neighbor_table *vnet_table(const struct vnet_port *port, enum family family)
{
	return vnet_gate(port, family) ? &port->slots[family]->table : NULL;
}

bool vnet_gate_open(const struct vnet_port *port, enum family family)
{
	const struct gate *gate = vnet_gate(port, family);

	return gate && gate_open(gate, gate->closed_until, vnet_now(port->segment->net));
}

static void report(struct vnet_slot *slot, struct vnet_event event)
{
	event.slot = slot;
	vnet_raise(slot->port->router, &event);
}

static void on_expiry(struct timer *timer);

/* Returns whether a neighbour's BFD has run out already. */
static bool set_alarm(struct vnet_slot *slot)
{
	bool expired;
	nsec_t next = table_next_bfd_expiry(&slot->table, slot_now(slot), &expired);

	if (next != NEVER)
		timer_lower(&slot->port->segment->net->clock, &slot->expiry, next - slot_now(slot),
			    on_expiry);
	return expired;
}

static void on_expiry(struct timer *timer)
{
	struct vnet_slot *slot = container_of(timer, struct vnet_slot, expiry);

	if (set_alarm(slot))
		report(slot, (struct vnet_event){.type = VNET_EVENT_TABLE_CHANGED});
}

static bool may_be_neighbor(const struct interface_config *config, const struct addr *source)
{
	const struct prefix_list *allowed = &config->allow_neighbors;

	if (addr_family(source) == FAMILY_IPV6 ? !addr_is_ipv6_link_local(source)
					       : !addr_is_unicast(source))
		return false;
	for (size_t i = 0; i < allowed->count; i++)
		if (prefix_contains(&allowed->items[i], source))
			return true;
	return !allowed->count;
}

/* Each of these returns whether the packet goes up to the agent. */

static bool receive_hello(struct vnet_slot *slot, const struct packet *packet)
{
	struct hello_summary hello;

	if (!may_be_neighbor(slot->config, &packet->source) || packet_checksum(packet))
		return false;
	hello_summary_start(&hello, &packet->source);
	for (size_t offset = PIM_HEADER_SIZE; offset < packet->length;) {
		const uint8_t *option = packet->payload + offset;
		enum hello_step step = hello_summary_add(&hello, option, packet->length - offset);

		if (step == HELLO_MALFORMED)
			return false;
		if (step == HELLO_STOP)
			break;
		offset += HELLO_OPTION_HEADER_SIZE + load16(option + 2);
	}
	return table_on_hello(&slot->table, &slot->gate, &hello, slot_now(slot)) == TABLE_CHANGED;
}

static bool receive_bfd(struct vnet_slot *slot, const struct packet *packet)
{
	struct bfd_control control = {0};
	size_t size = packet->length - UDP_HEADER_SIZE;
	bool multipoint = addr_is_multicast(&packet->destination);
	enum table_result result = TABLE_STEADY;

	if (load16(packet->payload + 4) != packet->length ||
	    ((load16(packet->payload + 6) || slot->family == FAMILY_IPV6) &&
	     packet_checksum(packet)))
		return false;
	memcpy(&control, packet->payload + UDP_HEADER_SIZE, MIN(size, sizeof(control)));
	if (multipoint && !bfd_check_multipoint(&control, size, packet->ttl))
		result = table_on_head(&slot->table, &slot->gate, &packet->source, &control,
				       slot_now(slot));
	else if (!multipoint && !bfd_check_classic(&control, size, packet->ttl))
		result = table_on_classic(&slot->table, &slot->gate, &packet->source, &control,
					  slot_now(slot));
	set_alarm(slot);
	if (result == TABLE_CHANGED)
		report(slot, (struct vnet_event){.type = VNET_EVENT_TABLE_CHANGED});
	else if (result == TABLE_UNKNOWN && multipoint)
		report(slot, (struct vnet_event){.type = VNET_EVENT_UNKNOWN_HEAD,
						 .source = packet->source});
	return !multipoint && (result == TABLE_FOR_AGENT || result == TABLE_NOT_OURS);
}

static bool receive_control(struct vnet_slot *slot, const struct packet *packet)
{
	struct addr all_routers = addr_all_pim_routers(slot->family);
	bool to_routers = addr_equal(&packet->destination, &all_routers);
	bool speaks_pim = !slot->config->proxy;

	if (packet->protocol == PROTOCOL_PIM && to_routers && speaks_pim)
		return packet->length < PIM_HEADER_SIZE ||
		       packet->payload[0] != (PIM_VERSION << 4 | PIM_HELLO) ||
		       receive_hello(slot, packet);
	if (vnet_kind_of(packet) == VNET_BFD && speaks_pim)
		return (to_routers || !addr_is_multicast(&packet->destination)) &&
		       receive_bfd(slot, packet);
	return packet->protocol == (slot->family == FAMILY_IPV4 ? PROTOCOL_IGMP : PROTOCOL_ICMPV6);
}

void vnet_kernel_receive(struct vnet_port *port, const uint8_t *bytes, size_t length)
{
	enum family family = length && bytes[0] >> 4 == 6 ? FAMILY_IPV6 : FAMILY_IPV4;
	struct vnet_slot *slot = port->slots[family];
	struct vnet_event event = {.type = VNET_EVENT_PACKET, .bytes = bytes, .length = length};
	struct packet packet;

	if (!slot || !slot->attached)
		return;
	slot->config = config_find_interface(port->router->config, port->name);
	if (!slot->config)
		return;
	if (packet_parse(bytes, length, &packet)) {
		if (vnet_kind_of(&packet) == VNET_DATA) {
			vnet_forward(slot, &packet, bytes, length);
			return;
		}
		if (packet.protocol == PROTOCOL_PIM && vnet_port_owns(port, &packet.destination))
			event.type = VNET_EVENT_UNICAST;
		else if (!receive_control(slot, &packet))
			return;
	}
	report(slot, event);
}

const struct neighbor_table *host_table_read(struct link *link)
{
	struct vnet_slot *slot = vnet_slot_of(link);

	return memcpy(&slot->snapshot, &slot->table,
		      offsetof(struct neighbor_table, slots) +
			      slot->table.count * sizeof(struct neighbor_entry));
}

void host_table_command(struct link *link, const struct table_command *command)
{
	struct vnet_slot *slot = vnet_slot_of(link);

	if (slot->port->router->dying)
		return;
	table_on_command(&slot->table, &slot->gate, command, slot_now(slot));
	set_alarm(slot);
}

void host_table_announce(struct link *link, const struct table_command *command,
			 const struct packet *packet)
{
	host_table_command(link, command);
	host_send(link, packet);
}

const struct gate *host_gate(const struct link *link)
{
	return &vnet_slot_of(link)->gate;
}

void host_link_released(struct link *link, enum stop_reason reason)
{
	struct vnet_slot *slot = vnet_slot_of(link);

	slot->link = NULL;
	if (reason != STOP_UPGRADE)
		vnet_slot_detach(slot);
}

bool host_has_bfd_daemon(struct link *link)
{
	return vnet_router_of(link->router)->has_bfd_daemon;
}

/* The tap on another BFD daemon shows the router's `bfd_daemon_calls`, once. */
struct bfd_tap {
	struct vnet_router *router;
};

struct bfd_tap *host_bfd_tap_open(struct link *link)
{
	struct bfd_tap *tap = xcalloc(1, sizeof(*tap));

	tap->router = vnet_router_of(link->router);
	return tap;
}

bool host_bfd_tap_read(struct bfd_tap *tap, struct addr *peer, uint32_t *discriminator)
{
	*peer = tap->router->bfd_daemon_calls;
	*discriminator = 1;
	tap->router->bfd_daemon_calls = ADDR_NONE;
	return !addr_is_none(peer);
}

void host_bfd_tap_close(struct bfd_tap *tap)
{
	free(tap);
}

void host_lease_set(struct link *link, nsec_t until)
{
	struct vnet_slot *slot = vnet_slot_of(link);

	if (slot->port->router->dying)
		return;
	slot->gate.lease_until = until;
	vnet_heartbeats_resume(slot);
}
