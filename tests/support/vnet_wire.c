/* Packets on their way over virtual segments, and the log of all that was sent. */
#include "support/vnet_internal.h"

#define DATA_TTL 16

struct vnet_frame {
	struct vnet_frame *prev, *next;
	struct timer arrival;
	struct vnet_port *to;
	uint64_t sender;
	enum family family;
	bool is_data;
	size_t length;
	uint8_t bytes[];
};

static void log_sent(struct vnet *net, const struct vnet_sent *sent)
{
	if (!net->logging)
		return;
	if (net->log_count == net->log_capacity) {
		net->log_capacity = 2 * net->log_capacity + 256;
		net->log = xreallocarray(net->log, net->log_capacity, sizeof(*net->log));
	}

	uint8_t *payload = xcalloc(1, sent->packet.length + 1);

	if (sent->packet.length)
		memcpy(payload, sent->packet.payload, sent->packet.length);
	net->log[net->log_count] = *sent;
	net->log[net->log_count++].packet.payload = payload;
}

static void arrive(struct timer *timer)
{
	struct vnet_frame *frame = container_of(timer, struct vnet_frame, arrival);
	struct vnet_port *to = frame->to;

	DL_DELETE(to->segment->net->frames, frame);
	if (to->status[frame->family].up) {
		to->data_received += frame->is_data;
		vnet_deliver(to, frame->sender, frame->bytes, frame->length);
	}
	free(frame);
}

static void launch(const struct packet *packet, const struct vnet_port *from, struct vnet_port *to,
		   nsec_t delay)
{
	struct vnet *net = to->segment->net;
	enum family family = packet_family(packet);
	size_t length = packet_header_size(family, packet->router_alert) + packet->length;
	struct vnet_frame *frame = xcalloc(1, sizeof(*frame) + length);

	frame->to = to;
	frame->sender = from ? mac_word(from->mac) : 0;
	frame->family = family;
	frame->is_data = vnet_kind_of(packet) == VNET_DATA;
	frame->length = length;
	packet_write(&(struct writer){.start = frame->bytes, .capacity = length}, packet);
	DL_APPEND(net->frames, frame);
	timer_start(&net->clock, &frame->arrival, delay, arrive);
}

static bool reaches(const struct vnet_sent *sent, const struct vnet_port *to)
{
	const struct addr *destination = &sent->packet.destination;

	if (to == sent->port || to->deaf || (sent->port && sent->port->side != to->side))
		return false;
	return addr_is_multicast(destination) || vnet_port_owns(to, destination);
}

static void transmit(struct vnet_segment *segment, struct vnet_port *from,
		     const struct packet *packet)
{
	struct vnet_sent sent = {
		.time = vnet_now(segment->net),
		.router = from ? from->router : NULL,
		.port = from,
		.segment = segment,
		.packet = *packet,
	};

	log_sent(segment->net, &sent);
	if (from && from->mute)
		return;
	for (struct vnet_port *to = segment->ports; to; to = to->next_on_segment) {
		struct vnet_fate fate = {.copies = 1, .delay = segment->delay};

		if (!reaches(&sent, to))
			continue;
		if (segment->hook)
			segment->hook(&sent, to, &fate, segment->hook_context);
		for (unsigned copy = 0; copy < fate.copies; copy++)
			launch(&sent.packet, from, to, fate.delay);
	}
}

void vnet_send(struct vnet_port *from, const struct packet *packet)
{
	if (from->status[packet_family(packet)].up)
		transmit(from->segment, from, packet);
}

void vnet_inject(struct vnet_segment *segment, const struct packet *packet)
{
	transmit(segment, NULL, packet);
}

void vnet_wrap_udp(struct packet *packet, uint8_t *bytes, size_t length, uint16_t source_port,
		   uint16_t destination_port)
{
	struct writer writer = {.start = bytes, .capacity = length};

	packet->protocol = PROTOCOL_UDP;
	packet->payload = bytes;
	packet->length = length;
	writer_u16(&writer, source_port);
	writer_u16(&writer, destination_port);
	writer_u16(&writer, length);
	writer_u16(&writer, 0);
	writer_patch_u16(&writer, 6, packet_checksum(packet) ?: 0xffff);
}

void vnet_inject_data(struct vnet_segment *segment, const struct addr *source,
		      const struct addr *group)
{
	uint8_t bytes[UDP_HEADER_SIZE + 8] = {0};
	struct packet packet = {.source = *source, .destination = *group, .ttl = DATA_TTL};

	vnet_wrap_udp(&packet, bytes, sizeof(bytes), VNET_DATA_PORT, VNET_DATA_PORT);
	vnet_inject(segment, &packet);
}

void vnet_frames_clear(struct vnet *net)
{
	for (struct vnet_frame *frame = net->frames, *next; frame; frame = next) {
		next = frame->next;
		free(frame);
	}
	net->frames = NULL;
}

void host_send(struct link *link, const struct packet *packet)
{
	struct vnet_port *port = vnet_slot_of(link)->port;

	if (packet_header_size(link->family, packet->router_alert) + packet->length >
	    link->status.mtu)
		vnet_misuse("the agent sent a packet that exceeds the MTU");
	if (!port->router->dying && !port->router->config->observe)
		vnet_send(port, packet);
}

void host_send_routed(struct router *router, const struct packet *packet)
{
	struct vnet_router *sender = vnet_router_of(router);

	if (!sender->dying && !sender->config->observe)
		log_sent(sender->net, &(struct vnet_sent){.time = vnet_now(sender->net),
							  .router = sender,
							  .packet = *packet});
}

uint32_t host_path_mtu(struct router *router, const struct addr *destination)
{
	(void)destination;
	vnet_router_of(router)->mtu_lookups++;
	return vnet_router_of(router)->path_mtu;
}

static enum vnet_kind pim_kind(uint8_t type)
{
	static const enum vnet_kind kinds[] = {
		[PIM_HELLO] = VNET_HELLO,
		[PIM_REGISTER] = VNET_REGISTER,
		[PIM_REGISTER_STOP] = VNET_REGISTER_STOP,
		[PIM_JOIN_PRUNE] = VNET_JOIN_PRUNE,
		[PIM_BOOTSTRAP] = VNET_BOOTSTRAP,
		[PIM_ASSERT] = VNET_ASSERT,
	};

	return type < ARRAY_SIZE(kinds) ? kinds[type] : VNET_OTHER;
}

enum vnet_kind vnet_kind_of(const struct packet *packet)
{
	const struct addr *to = &packet->destination;
	uint8_t type = packet->length ? packet->payload[0] : 0;

	if (packet->protocol == PROTOCOL_PIM)
		return pim_kind(type & 0xf);
	if (packet->protocol == PROTOCOL_IGMP || packet->protocol == PROTOCOL_ICMPV6) {
		if (type == 0x11 || type == 130)
			return VNET_QUERY;
		if (packet->protocol == PROTOCOL_ICMPV6 && type == 2)
			return VNET_TOO_BIG;
		return (type >= 0x30 && type <= 0x32) || (type >= 151 && type <= 153)
			       ? VNET_ROUTER_DISCOVERY
			       : VNET_REPORT;
	}
	if (addr_is_multicast(to) && !addr_is_link_local_group(to))
		return VNET_DATA;
	if (packet->protocol == PROTOCOL_UDP && packet->length >= UDP_HEADER_SIZE &&
	    load16(packet->payload + 2) == BFD_PORT)
		return VNET_BFD;
	return VNET_OTHER;
}

static bool matches(const struct vnet_sent *sent, const struct vnet_match *match)
{
	return sent->time >= match->since && packet_family(&sent->packet) == match->family &&
	       (!match->router || sent->router == match->router) &&
	       (!match->port || sent->port == match->port) &&
	       (!match->segment || sent->segment == match->segment) &&
	       (!match->kind || vnet_kind_of(&sent->packet) == match->kind);
}

const struct vnet_sent *vnet_next(const struct vnet *net, struct vnet_match match,
				  const struct vnet_sent *after)
{
	for (size_t i = after ? (size_t)(after - net->log) + 1 : 0; i < net->log_count; i++)
		if (matches(&net->log[i], &match))
			return &net->log[i];
	return NULL;
}

const struct vnet_sent *vnet_last(const struct vnet *net, struct vnet_match match)
{
	for (size_t i = net->log_count; i--;)
		if (matches(&net->log[i], &match))
			return &net->log[i];
	return NULL;
}

size_t vnet_count(const struct vnet *net, struct vnet_match match)
{
	size_t count = 0;

	for (size_t i = 0; i < net->log_count; i++)
		count += matches(&net->log[i], &match);
	return count;
}

void vnet_clear_log(struct vnet *net)
{
	while (net->log_count)
		free((void *)net->log[--net->log_count].packet.payload);
}
