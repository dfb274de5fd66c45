/*
 * The differential target: each packet goes through the real BPF programs, at TC and at XDP, and
 * through the agent's parsers. All three must leave the same neighbour table. It needs root.
 */
#include <bpf/bpf.h>
#include <string.h>

#include "bfd_check.h"
#include "bpf/programs.h"
#include "fuzz/fuzz.h"
#include "fuzz/script.h"
#include "table_command.h"
#include "wire/hello.h"

#define LOOPBACK 1
#define STEPS_MAX 16
/* The kernel runs no frame that is shorter than an IP header, and a wire would pad it too. */
#define PADDED_SIZE 46

static struct neighbor_table before[FAMILY_COUNT];

int LLVMFuzzerInitialize(__attribute__((unused)) int *argc, __attribute__((unused)) char ***argv)
{
	struct link_policy policy = {.speaks_pim = 1, .hears_hosts = 1};

	isolate();
	programs_load(DATA_PLANE_FORWARD, 16);
	for (uint32_t slot = 0; slot < FAMILY_COUNT; slot++) {
		programs_set_link(slot, slot, LOOPBACK, HOOK_TC);
		require(!bpf_map_update_elem(bpf_map__fd(programs.bpf->maps.policies), &slot,
					     &policy, BPF_ANY));
		before[slot].limit = NEIGHBORS_MAX;
		before[slot].self.rank.address = test_address(slot, "10.1.0.10", "fe80::a");
	}
	return 0;
}

static bool is_router(const struct addr *source)
{
	return addr_family(source) == FAMILY_IPV4 ? addr_is_unicast(source)
						  : addr_is_ipv6_link_local(source);
}

/* Besides a right one: none in IPv4, and the pseudo-header's sum that offload leaves. */
static bool udp_checksum_is_acceptable(const struct packet *packet)
{
	static const uint8_t zeros[PACKET_MAX];
	struct packet blank = *packet;
	uint16_t field = load16(packet->payload + 6);

	blank.payload = zeros;
	if (!field)
		return packet_family(packet) == FAMILY_IPV4;
	return !packet_checksum(packet) || field == (uint16_t)~packet_checksum(&blank);
}

static void read_bfd(struct neighbor_table *table, const struct packet *packet, bool to_routers)
{
	size_t size = packet->length - UDP_HEADER_SIZE;
	struct heartbeat_packet heartbeat = {.source = packet->source};
	struct bfd_control *control = &heartbeat.control;
	struct gate gate = {0};

	if (packet->length < UDP_HEADER_SIZE || load16(packet->payload + 2) != BFD_PORT ||
	    load16(packet->payload + 4) != packet->length || !udp_checksum_is_acceptable(packet))
		return;
	memcpy(control, packet->payload + UDP_HEADER_SIZE, MIN(size, sizeof(*control)));
	if (to_routers ? !bfd_check_multipoint(control, size, packet->ttl)
		       : !addr_is_multicast(&packet->destination) &&
				 !bfd_check_classic(control, size, packet->ttl))
		table_on_heartbeat(table, &gate, &heartbeat, monotonic_time());
}

static void read_as_agent(struct neighbor_table *table, struct frame *frame)
{
	struct pim_message message;
	struct gate gate = {.lease_until = NEVER};
	struct packet packet;
	struct hello hello;

	if (!packet_parse(frame_ip(frame), frame->length - ETHERNET_HEADER_SIZE, &packet) ||
	    !is_router(&packet.source))
		return;

	struct addr all_routers = addr_all_pim_routers(packet_family(&packet));
	bool to_routers = addr_equal(&packet.destination, &all_routers);

	if (packet.protocol == PROTOCOL_UDP)
		read_bfd(table, &packet, to_routers);
	else if (packet.protocol == PROTOCOL_PIM && to_routers && !pim_parse(&packet, &message) &&
		 message.type == PIM_HELLO && hello_parse(&message, &hello))
		table_on_hello(table, &gate, &hello.summary, 0, monotonic_time());
}

static void require_same(const struct neighbor_table *kernel, const struct neighbor_table *agent)
{
	require(kernel->count == agent->count);
	for_each_entry(index, kernel) {
		const struct neighbor_entry *a = &kernel->slots[index], *b = &agent->slots[index];

		require(!memcmp(&a->hello, &b->hello, sizeof(a->hello)));
		require(a->bfd.state == b->bfd.state && a->bfd.packets == b->bfd.packets);
		require(a->bfd.interval_us == b->bfd.interval_us);
		require(a->bfd.multiplier == b->bfd.multiplier);
	}
}

static void run_in_kernel(const struct bpf_program *program, uint32_t slot, struct frame frame,
			  const struct neighbor_table *start, const struct neighbor_table *expected)
{
	static struct neighbor_table table;
	int map = bpf_map__fd(programs.bpf->maps.neighbors);

	require(!bpf_map_update_elem(map, &slot, start, BPF_ANY));
	frame_run(program, LOOPBACK, &frame, 1);
	require(!bpf_map_lookup_elem(map, &slot, &table));
	require_same(&table, expected);
}

static struct frame frame_of_step(const struct step *step, enum family family)
{
	struct frame frame = {.length = ETHERNET_HEADER_SIZE + MAX(step->length, PADDED_SIZE)};
	struct writer header = {.start = frame.bytes, .capacity = 12 + 2, .length = 12};
	struct addr to = addr_from_bytes(family, step->bytes + (family == FAMILY_IPV4 ? 16 : 24));

	if (addr_is_multicast(&to))
		packet_group_mac(&to, frame.bytes);
	writer_u16(&header, family == FAMILY_IPV4 ? ETHERTYPE_IPV4_NUMBER : ETHERTYPE_IPV6_NUMBER);
	memcpy(frame_ip(&frame), step->bytes, step->length);
	return frame;
}

/* The three read the clock at different moments, so no step may hang on it. */
static void stop_time(struct neighbor_table *table)
{
	for_each_entry(index, table)
		table->slots[index].hold_expires = table->slots[index].bfd.expires = NEVER;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct neighbor_table tables[FAMILY_COUNT], expected;
	struct reader script = {.next = data, .left = size};
	struct step step = {0};

	memcpy(tables, before, sizeof(tables));
	for (int i = 0; i < STEPS_MAX && script_next(&script, &step); i++) {
		enum family family = step.bytes[0] >> 4 == 6 ? FAMILY_IPV6 : FAMILY_IPV4;
		struct frame frame = frame_of_step(&step, family);

		expected = tables[family];
		read_as_agent(&expected, &frame);
		run_in_kernel(programs.bpf->progs.pimlatch_tc, family, frame, &tables[family],
			      &expected);
		run_in_kernel(programs.bpf->progs.pimlatch_xdp, family, frame, &tables[family],
			      &expected);
		tables[family] = expected;
		stop_time(&tables[family]);
	}
	return 0;
}
