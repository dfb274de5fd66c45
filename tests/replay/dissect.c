/*
 * dissect CAPTURE...: prints what the agent's parsers read, as lines of frame number, field and
 * value. Frames are numbered across the files, and fields have tshark's names and formats.
 */
#include <err.h>
#include <stdarg.h>
#include <string.h>

#include "decode/capture.h"
#include "wire/bfd.h"
#include "wire/bootstrap.h"
#include "wire/gmp.h"
#include "wire/hello.h"
#include "wire/join_prune.h"
#include "wire/register.h"

#define BFD_MULTIHOP_PORT 4784
#define REGISTER_FLAGS_SIZE 4

static unsigned frame_number;

__attribute__((format(printf, 2, 3))) static void field(const char *name, const char *format, ...)
{
	va_list arguments;

	printf("%u %s ", frame_number, name);
	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	putchar('\n');
}

static void number(const char *name, unsigned long long value)
{
	field(name, "%llu", value);
}

static void address(const char *name, const struct addr *value)
{
	field(name, "%s", addr_is_none(value) ? "::" : addr_text(value));
}

static void print_header(const struct packet *packet)
{
	bool ipv4 = packet_family(packet) == FAMILY_IPV4;

	address(ipv4 ? "ip.src" : "ipv6.src", &packet->source);
	address(ipv4 ? "ip.dst" : "ipv6.dst", &packet->destination);
	number(ipv4 ? "ip.ttl" : "ipv6.hlim", packet->ttl);
	if (packet->router_alert)
		number(ipv4 ? "ip.opt.ra" : "ipv6.opt.router_alert", 0);
}

static bool print_hello(const struct pim_message *message)
{
	struct hello hello;

	if (!hello_parse(message, &hello))
		return false;
	number("pim.holdtime", hello.summary.holdtime);
	if (hello.summary.rank.has_priority)
		number("pim.dr_priority", hello.summary.rank.priority);
	if (hello.summary.has_generation_id)
		number("pim.generation_id", hello.summary.generation_id);
	if (hello.has_prune_delay) {
		number("pim.t", hello.tracking_support);
		number("pim.propagation_delay", hello.propagation_delay_ms);
		number("pim.override_interval", hello.override_interval_ms);
	}
	return true;
}

static bool print_join_prune(const struct pim_message *message)
{
	struct join_prune join_prune;
	struct join_prune_entry entry;
	struct group_set set;

	if (!join_prune_parse(message, &join_prune))
		return false;
	address("pim.upstream_neighbor", &join_prune.upstream);
	number("pim.holdtime", join_prune.holdtime);
	while (join_prune_next_set(&join_prune, &set)) {
		address("pim.group", &set.group);
		while (join_prune_next_entry(&join_prune, &set, &entry)) {
			address(entry.prune ? "pim.prune_ip" : "pim.join_ip", &entry.address);
			address("pim.source", &entry.address);
			number("pim.source_addr.flags.w", entry.kind == ENTRY_STAR);
			number("pim.source_addr.flags.r", entry.kind != ENTRY_SOURCE);
		}
	}
	return true;
}

static bool print_bootstrap(const struct pim_message *message)
{
	struct bootstrap bootstrap;
	struct bootstrap_range range;
	struct bootstrap_rp rp;

	if (!bootstrap_parse(message->body, packet_family(message->packet), &bootstrap))
		return false;
	field("pim.fragment_tag", "0x%04x", bootstrap.tag);
	number("pim.hash_mask_len", bootstrap.hash_mask_length);
	number("pim.bsr_priority", bootstrap.priority);
	address("pim.bsr", &bootstrap.bsr);
	while (bootstrap_next_range(&bootstrap, &range)) {
		address("pim.group", &range.groups.prefix.address);
		number("pim.rp_count", range.rp_count);
		while (bootstrap_next_rp(&range, &rp)) {
			address("pim.rp", &rp.address);
			number("pim.holdtime", rp.holdtime);
			number("pim.priority", rp.priority);
		}
	}
	return true;
}

static bool print_register_stop(const struct pim_message *message)
{
	struct flow_name name;

	if (!register_parse_stop(message, &name))
		return false;
	address("pim.group", &name.group);
	address("pim.source", &name.source);
	return true;
}

static bool print_register(const struct pim_message *message)
{
	struct reader body = message->body;
	struct packet inner;

	if (!reader_bytes(&body, REGISTER_FLAGS_SIZE) ||
	    !packet_parse(body.next, body.left, &inner))
		return false;
	print_header(&inner);
	return true;
}

static void print_pim(const struct packet *packet)
{
	static bool (*const printers[])(const struct pim_message *message) = {
		[PIM_HELLO] = print_hello,
		[PIM_REGISTER] = print_register,
		[PIM_REGISTER_STOP] = print_register_stop,
		[PIM_JOIN_PRUNE] = print_join_prune,
		[PIM_BOOTSTRAP] = print_bootstrap,
	};
	struct pim_message message;
	enum pim_header_fault fault = pim_parse(packet, &message);

	if (fault == PIM_HEADER_MALFORMED || message.type >= ARRAY_SIZE(printers))
		return;
	print_header(packet);
	number("pim.type", message.type);
	number("pim.cksum.status", fault == PIM_HEADER_OK);
	if (!printers[message.type](&message))
		field("refused", "PIM");
}

static void print_sources(const char *name, const struct gmp_sources *list, enum family family)
{
	for (size_t i = 0; i < list->count; i++) {
		struct addr source = gmp_source_at(list, family, i);

		address(name, &source);
	}
}

static void print_query(const struct gmp_message *message)
{
	const struct gmp_query *query = &message->query;
	bool igmp = message->family == FAMILY_IPV4, newest = message->version == GMP_V3;

	if (igmp && addr_is_none(&query->group))
		field("igmp.maddr", "0.0.0.0");
	else
		address(igmp ? "igmp.maddr" : "icmpv6.mld.multicast_address", &query->group);
	if (!igmp)
		number(newest ? "icmpv6.mld.maximum_response_code"
			      : "icmpv6.mld.maximum_response_delay",
		       query->response_time / MSEC);
	else if (message->version != GMP_V1)
		number("igmp.max_resp", query->response_time / (100 * MSEC));
	if (!newest)
		return;
	number(igmp ? "igmp.s" : "icmpv6.mld.flag.s", query->suppress);
	number(igmp ? "igmp.qrv" : "icmpv6.mld.flag.qrv", query->robustness);
	number(igmp ? "igmp.qqic" : "icmpv6.mld.qqi", query->interval / SEC_NS);
	print_sources(igmp ? "igmp.saddr" : "icmpv6.mld.source_address", &query->sources,
		      message->family);
}

static void print_report(struct gmp_message *message)
{
	bool igmp = message->family == FAMILY_IPV4, newest = message->version == GMP_V3;
	const char *mld_group =
		newest ? "icmpv6.mldr.mar.multicast_address" : "icmpv6.mld.multicast_address";
	struct gmp_record record;

	while (gmp_next_record(message, &record)) {
		address(igmp ? "igmp.maddr" : mld_group, &record.group);
		if (newest)
			number(igmp ? "igmp.record_type" : "icmpv6.mldr.mar.record_type",
			       record.type);
		else
			number("is_leave", record.type == RECORD_TO_INCLUDE);
		print_sources(igmp ? "igmp.saddr" : "icmpv6.mldr.mar.source_address",
			      &record.sources, message->family);
	}
}

static void print_membership(const struct packet *packet)
{
	struct gmp_message message;

	if (gmp_parse(packet, &message))
		field("refused", "IGMP or MLD");
	else if (message.kind == GMP_QUERY)
		print_query(&message);
	else if (message.kind == GMP_REPORT)
		print_report(&message);
	else
		return;
	print_header(packet);
	if (message.family == FAMILY_IPV4)
		number("igmp.version", gmp_version_number(message.family, message.version));
}

static void print_bfd(const struct packet *packet)
{
	struct reader udp = packet_reader(packet);
	uint16_t port = reader_u32(&udp) & 0xffff;
	const uint8_t *bytes = reader_bytes(&udp, 4 + sizeof(struct bfd_control));
	struct bfd_control control;

	if (!bytes || (port != BFD_PORT && port != BFD_MULTIHOP_PORT))
		return;
	memcpy(&control, bytes + 4, sizeof(control));

	struct bfd_fields fields = bfd_decode(&control);

	print_header(packet);
	field("bfd.sta", "0x%02x", fields.state);
	field("bfd.diag", "0x%02x", fields.diagnostic);
	number("bfd.flags.p", !!(fields.flags & BFD_POLL));
	number("bfd.flags.f", !!(fields.flags & BFD_FINAL));
	number("bfd.flags.a", !!(fields.flags & BFD_AUTHENTICATED));
	number("bfd.detect_time_multiplier", fields.multiplier);
	field("bfd.my_discriminator", "0x%08x", fields.my_discriminator);
	field("bfd.your_discriminator", "0x%08x", fields.your_discriminator);
	number("bfd.desired_min_tx_interval", fields.desired_tx / USEC);
	number("bfd.required_min_rx_interval", fields.required_rx / USEC);
}

static void print_frame(const struct captured_frame *frame)
{
	struct packet packet;

	frame_number++;
	if (!frame->ip.left || !packet_parse(frame->ip.next, frame->ip.left, &packet))
		return;
	if (packet.protocol == PROTOCOL_PIM)
		print_pim(&packet);
	else if (packet.protocol == PROTOCOL_UDP)
		print_bfd(&packet);
	else if (packet.protocol == PROTOCOL_IGMP || packet.protocol == PROTOCOL_ICMPV6)
		print_membership(&packet);
}

int main(int argc, char **argv)
{
	for (int i = 1; i < argc; i++) {
		struct capture capture = {.file = fopen(argv[i], "re")};
		struct captured_frame frame;

		if (!capture.file)
			err(1, "%s", argv[i]);
		while (capture_next(&capture, &frame))
			print_frame(&frame);
		if (capture.error)
			errx(1, "%s: %s", argv[i], capture.error);
		capture_release(&capture);
		fclose(capture.file);
	}
	return 0;
}
