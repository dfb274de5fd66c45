/* A virtual kernel's links, and what control.h needs of it, as bpf/control/ gives that in Linux. */
#include "classify.h"
#include "control.h"
#include "support/vnet_internal.h"
#include "table_command.h"

#define REPORTS_MAX (FLOW_OUTPUTS_MAX + 2)

/* The packet that a kernel is working on. */
static struct {
	struct vnet_slot *slot;
	const uint8_t *bytes;
	_Alignas(8) uint8_t copy[2 * (OFFSET_MASK + 1)];
	struct hello_summary hello;
	struct vnet_event reports[REPORTS_MAX];
	size_t report_count;
} current;

static struct link_policy policy_of(const struct interface_config *config)
{
	const struct prefix_list *allowed = &config->allow_neighbors;
	struct link_policy policy = {
		.speaks_pim = !config->proxy,
		.hears_hosts = config->is_lan || config->proxy,
		.allowed_count = allowed->count,
	};

	for (size_t i = 0; i < allowed->count; i++)
		policy.allowed[i] =
			allowed_prefix(&allowed->items[i].address, allowed->items[i].length);
	return policy;
}

void vnet_slot_update(struct vnet_slot *slot)
{
	const struct link_status *status = &slot->port->status[slot->family];

	slot->gate.ifindex = status->ifindex;
	slot->gate.mtu = status->mtu;
	slot->gate.flags = (slot->gate.flags & GATE_LAN) | (status->up ? 0 : GATE_NO_CARRIER);
}

struct vnet_slot *vnet_slot_attach(struct vnet_port *port, enum family family,
				   const struct interface_config *config)
{
	struct vnet_kernel *kernel = port->router->kernel;
	struct vnet_slot *slot = port->slots[family];

	if (!slot) {
		slot = port->slots[family] =
			aligned_alloc(_Alignof(struct vnet_slot), sizeof(*slot));
		if (!slot)
			vnet_misuse("out of memory");
		memset(slot, 0, offsetof(struct vnet_slot, table));
		slot->port = port;
		slot->family = family;
		slot->number = kernel->slot_count++;
		kernel->slots = xreallocarray(kernel->slots, kernel->slot_count, sizeof(void *));
		kernel->slots[slot->number] = slot;
	}
	if (!slot->attached) {
		memset(&slot->table, 0, offsetof(struct neighbor_table, slots));
		slot->gate = (struct gate){.closed_until = NEVER, .family = family};
		slot->attached = true;
	}
	slot->table.limit = port->router->config->limits.neighbors;
	slot->gate.flags = config->is_lan ? GATE_LAN : 0;
	slot->policy = policy_of(config);
	vnet_slot_update(slot);
	return slot;
}

void vnet_slot_detach(struct vnet_slot *slot)
{
	timer_stop(&slot->port->segment->net->clock, &slot->expiry);
	vnet_watches_forget(slot);
	slot->gate.ifindex = 0;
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
		vnet_raise(slot->port->router,
			   &(struct vnet_event){.type = VNET_EVENT_TABLE_CHANGED, .slot = slot});
}

void vnet_report(struct vnet_slot *slot, struct vnet_event event)
{
	if (current.report_count == REPORTS_MAX)
		vnet_misuse("too many events for one packet");
	event.slot = slot;
	current.reports[current.report_count++] = event;
}

SHARED void count_many(enum kernel_counter counter, __u32 amount)
{
	current.slot->port->router->kernel_counters[counter] += amount;
}

SUBPROGRAM int sum_bytes(__u32 offset, __u32 length)
{
	return be16((uint16_t)~packet_checksum_of(current.copy + offset, length));
}

SHARED void pass_up(const struct control_packet *packet, enum rate_class class)
{
	(void)class;
	vnet_report(current.slot, (struct vnet_event){.type = VNET_EVENT_PACKET,
						      .bytes = current.bytes,
						      .length = packet->offset + packet->length});
}

SHARED void report_unknown_head(const struct control_packet *packet)
{
	vnet_report(current.slot,
		    (struct vnet_event){.type = VNET_EVENT_UNKNOWN_HEAD, .source = packet->source});
}

SHARED bool read_hello(const struct control_packet *packet)
{
	enum hello_step step = HELLO_CONTINUE;

	hello_summary_start(&current.hello, &packet->source);
	for (size_t offset = PIM_HEADER_SIZE; offset < packet->length && step == HELLO_CONTINUE;) {
		const uint8_t *option = current.copy + packet->offset + offset;

		step = hello_summary_add(&current.hello, option, packet->length - offset);
		offset += HELLO_OPTION_HEADER_SIZE + load16(option + 2);
	}
	return step != HELLO_MALFORMED;
}

SUBPROGRAM int enter_hello(__u32 slot, __u64 mac, nsec_t now)
{
	(void)slot;
	return table_on_hello(&current.slot->table, &current.slot->gate, &current.hello, mac, now);
}

SUBPROGRAM int enter_heartbeat(__u32 slot, const struct heartbeat_packet *heartbeat, nsec_t now)
{
	enum table_result result =
		table_on_heartbeat(&current.slot->table, &current.slot->gate, heartbeat, now);

	(void)slot;
	set_alarm(current.slot);
	if (result == TABLE_CHANGED)
		vnet_report(current.slot, (struct vnet_event){.type = VNET_EVENT_TABLE_CHANGED});
	return result;
}

/* Unicast PIM passes the programs by, and reaches the agent's socket. */
static void receive_in_stack(struct vnet_slot *slot, const uint8_t *bytes, size_t length)
{
	struct packet packet;

	if (packet_parse(bytes, length, &packet) && packet.protocol == PROTOCOL_PIM &&
	    vnet_port_owns(slot->port, &packet.destination))
		vnet_report(slot, (struct vnet_event){.type = VNET_EVENT_UNICAST,
						      .bytes = bytes,
						      .length = length});
}

static void raise_reports(struct vnet_router *router)
{
	/* What an agent sends arrives by a timer, so no other packet comes between. */
	for (size_t i = 0; i < current.report_count; i++)
		vnet_raise(router, &current.reports[i]);
	current.report_count = 0;
}

void vnet_kernel_receive(struct vnet_port *port, uint64_t sender, const uint8_t *bytes,
			 size_t length)
{
	enum family family = length && bytes[0] >> 4 == 6 ? FAMILY_IPV6 : FAMILY_IPV4;
	struct vnet_slot *slot = port->slots[family];
	const uint8_t *ip = current.copy;

	if (!slot || !slot->attached || !length)
		return;
	length = MIN(length, PACKET_MAX);
	current.slot = slot;
	current.bytes = bytes;
	memcpy(current.copy, bytes, length);

	struct control_packet control = {
		.mac = sender, .now = slot_now(slot), .slot = slot->number};
	enum frame_kind kind = family == FAMILY_IPV4 ? classify_ipv4(ip, ip + length)
						     : classify_ipv6(ip, ip + length);

	if (kind == FRAME_DATA)
		vnet_forward(slot, sender, ip, bytes, length);
	else if (kind == FRAME_CONTROL)
		receive_control(&control, &slot->policy, family, ip, length);
	else
		receive_in_stack(slot, bytes, length);
	raise_reports(port->router);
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

void host_watch_set_wait(struct link *link, nsec_t wait)
{
	if (!vnet_router_of(link->router)->dying)
		vnet_slot_of(link)->gate.flow_watch_ns = MIN(wait, UINT32_MAX);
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
	if (until)
		slot->gate.yield_until = 0;
	vnet_heartbeats_resume(slot);
}
