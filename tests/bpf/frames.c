#include "bpf/frames.h"

#include <bpf/bpf.h>
#include <err.h>
#include <string.h>

#include "base/address.h"

struct addr test_address(enum family family, const char *ipv4, const char *ipv6)
{
	struct addr address;

	if (!addr_parse(family == FAMILY_IPV4 ? ipv4 : ipv6, &address))
		errx(1, "bad address: %s or %s", ipv4, ipv6);
	return address;
}

struct datagram test_datagram(enum family family)
{
	return (struct datagram){
		.source = test_address(family, "192.0.2.100", "2001:db8:1::100"),
		.destination = test_address(family, "232.129.2.3", "ff3e::8001:203"),
		.from = HOST_MAC,
		.ttl = 16,
		.port = TEST_PORT,
		.size = 64,
	};
}

uint8_t payload_byte(size_t offset)
{
	return offset % 251;
}

static struct writer frame_writer(struct frame *frame, size_t offset)
{
	return (struct writer){frame->bytes, sizeof(frame->bytes), offset, false};
}

static size_t ip_header_size(const struct frame *frame)
{
	uint8_t first = frame->bytes[ETHERNET_HEADER_SIZE];

	return first >> 4 == 6 ? IPV6_HEADER_SIZE : 4 * (first & 0xf);
}

static bool is_ipv4(const struct frame *frame)
{
	return load16(frame->bytes + 12) == ETHERTYPE_IPV4_NUMBER;
}

static void set_field(struct frame *frame, size_t ip_offset, uint16_t value)
{
	frame_ip(frame)[ip_offset] = value >> 8;
	frame_ip(frame)[ip_offset + 1] = value;
}

void frame_fix_ipv4_checksum(struct frame *frame)
{
	set_field(frame, 10, 0);
	set_field(frame, 10, packet_checksum_of(frame_ip(frame), ip_header_size(frame)));
}

static void fix_length(struct frame *frame)
{
	size_t length = frame->length - ETHERNET_HEADER_SIZE;

	if (is_ipv4(frame)) {
		set_field(frame, 2, length);
		frame_fix_ipv4_checksum(frame);
	} else {
		set_field(frame, 4, length - IPV6_HEADER_SIZE);
	}
}

static void insert_after_header(struct frame *frame, const uint8_t *bytes, size_t size)
{
	uint8_t *place = frame_ip(frame) + ip_header_size(frame);

	memmove(place + size, place, frame->bytes + frame->length - place);
	memcpy(place, bytes, size);
	frame->length += size;
}

struct frame frame_of_packet(const struct packet *packet)
{
	struct frame frame = {0};
	struct writer writer = frame_writer(&frame, sizeof(struct mac));

	if (addr_is_multicast(&packet->destination))
		packet_group_mac(&packet->destination, frame.bytes);
	writer_bytes(&writer, HOST_MAC.bytes, sizeof(struct mac));
	writer_u16(&writer, packet_family(packet) == FAMILY_IPV4 ? ETHERTYPE_IPV4_NUMBER
								 : ETHERTYPE_IPV6_NUMBER);
	packet_write(&writer, packet);
	frame.length = writer.length;
	return frame;
}

static struct frame plain_frame(const struct datagram *datagram)
{
	uint8_t udp[PACKET_MAX];
	struct writer writer = {.start = udp, .capacity = sizeof(udp)};
	struct packet packet = {
		.source = datagram->source,
		.destination = datagram->destination,
		.protocol = PROTOCOL_UDP,
		.ttl = datagram->ttl,
		.payload = udp,
		.length = UDP_HEADER_SIZE + datagram->size,
	};

	writer_u16(&writer, TEST_PORT - 1);
	writer_u16(&writer, datagram->port);
	writer_u16(&writer, packet.length);
	writer_u16(&writer, 0);
	for (size_t i = 0; i < datagram->size; i++)
		writer_u8(&writer, datagram->payload ? datagram->payload[i] : payload_byte(i));
	writer_patch_u16(&writer, 6, packet_checksum(&packet));
	return frame_of_packet(&packet);
}

struct frame frame_of_datagram(struct datagram datagram)
{
	struct frame frame = plain_frame(&datagram);

	memcpy(frame.bytes + sizeof(struct mac), datagram.from.bytes, sizeof(struct mac));
	if (datagram.options)
		insert_after_header(&frame, datagram.options, datagram.options_size);
	if (is_ipv4(&frame)) {
		frame_ip(&frame)[0] += datagram.options_size / 4;
		set_field(&frame, 4, datagram.identification);
		set_field(&frame, 6, datagram.may_fragment ? 0 : IPV4_DONT_FRAGMENT);
	} else if (datagram.options) {
		frame_ip(&frame)[6] = PROTOCOL_HOP_BY_HOP;
	}
	fix_length(&frame);
	return frame;
}

struct frame frame_fragment(const struct frame *whole, size_t offset, size_t size)
{
	size_t start = ETHERNET_HEADER_SIZE + ip_header_size(whole);
	bool more = start + offset + size < whole->length;
	struct frame frame = *whole;

	memcpy(frame.bytes + start, whole->bytes + start + offset, size);
	frame.length = start + size;
	if (is_ipv4(whole)) {
		set_field(&frame, 6, offset / 8 | (more ? IPV4_MORE_FRAGMENTS : 0));
	} else {
		insert_after_header(&frame, (uint8_t[8]){frame_ip(&frame)[6], [7] = 1}, 8);
		frame_ip(&frame)[6] = IPV6_FRAGMENT_HEADER;
		set_field(&frame, IPV6_HEADER_SIZE + 2, offset | more);
	}
	fix_length(&frame);
	return frame;
}

struct run frame_run(const struct bpf_program *program, uint32_t ifindex, struct frame *frame,
		     int repeat)
{
	struct xdp_md xdp = {.data_end = frame->length, .ingress_ifindex = ifindex};
	struct __sk_buff skb = {.ifindex = ifindex};
	bool at_xdp = bpf_program__type(program) == BPF_PROG_TYPE_XDP;

	LIBBPF_OPTS(bpf_test_run_opts, options, .data_in = frame->bytes,
		    .data_size_in = frame->length, .data_out = frame->bytes,
		    .data_size_out = sizeof(frame->bytes), .repeat = repeat,
		    .ctx_in = at_xdp ? (void *)&xdp : (void *)&skb,
		    .ctx_size_in = at_xdp ? sizeof(xdp) : sizeof(skb));

	if (bpf_prog_test_run_opts(bpf_program__fd(program), &options))
		err(1, "cannot run %s", bpf_program__name(program));
	frame->length = options.data_size_out;
	return (struct run){(int)options.retval, options.duration};
}
