/* Hellos and heartbeats through the real programs: frame in; verdict, table and deadline out. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <bpf/bpf.h>
#include <cmocka.h>
#include <linux/pkt_cls.h>

#include "bpf/programs.h"
#include "wire/bfd.h"

#define LOOPBACK 1
#define OUR_PRIORITY 100
#define DISCRIMINATOR 0x01020304

static const struct variant {
	enum family family;
	bool xdp;
} variants[] = {
	{FAMILY_IPV4, false}, {FAMILY_IPV4, true}, {FAMILY_IPV6, false}, {FAMILY_IPV6, true}};

static struct variant variant;
static const uint32_t slot = 0;
static uint64_t counted_before[KERNEL_COUNTER_COUNT];
static struct neighbor_table table;
static struct ring_buffer *queues;
static unsigned passed_up;

static struct addr router(uint8_t number)
{
	struct addr address = test_address(variant.family, "192.0.2.0", "fe80::");

	address.words[3] |= be32(number);
	return address;
}

static uint64_t counted(enum kernel_counter counter)
{
	return programs_counter(counter) - counted_before[counter];
}

static void set_policy(const struct link_policy *policy)
{
	assert_false(
		bpf_map_update_elem(bpf_map__fd(programs.bpf->maps.policies), &slot, policy, 0));
}

static int count_packets(void *context, void *data, size_t size)
{
	passed_up += ((struct event_header *)data)->type == EVENT_PACKET;
	return 0;
}

static int set_up(void **state)
{
	nsec_t unspent[RATE_CLASS_COUNT] = {0};

	programs_set_link(slot, variant.family, LOOPBACK, HOOK_TC);
	set_policy(&(struct link_policy){.speaks_pim = 1});
	table = (struct neighbor_table){
		.limit = NEIGHBORS_MAX,
		.self = {.rank = {router(200), OUR_PRIORITY, .has_priority = 1}, .eligible = 1},
	};
	for (size_t i = 0; i < KERNEL_COUNTER_COUNT; i++)
		counted_before[i] = programs_counter(i);
	memset(programs.bpf->bss->rates, 0, sizeof(programs.bpf->bss->rates));
	ring_buffer__consume(queues);
	passed_up = 0;
	return bpf_map_update_elem(bpf_map__fd(programs.bpf->maps.neighbors), &slot, &table, 0) ||
	       bpf_map_update_elem(bpf_map__fd(programs.bpf->maps.rate_states), &slot, unspent, 0);
}

/* Takes the frame the way that it would go, and says whether it reached the stack. */
static bool deliver(struct frame frame)
{
	const struct pimlatch_bpf *bpf = programs.bpf;
	bool passed =
		(!variant.xdp ||
		 frame_run(bpf->progs.pimlatch_xdp, LOOPBACK, &frame, 1).verdict == XDP_PASS) &&
		frame_run(bpf->progs.pimlatch_tc, LOOPBACK, &frame, 1).verdict != TC_ACT_SHOT;

	assert_false(bpf_map_lookup_elem(bpf_map__fd(bpf->maps.neighbors), &slot, &table));
	ring_buffer__consume(queues);
	return passed;
}

static struct frame hello_of(struct addr source, const uint8_t *options, size_t size)
{
	uint8_t bytes[PACKET_MAX] = {PIM_VERSION << 4 | PIM_HELLO};
	struct writer writer = {bytes, sizeof(bytes), PIM_HEADER_SIZE, false};

	writer_bytes(&writer, options, size);

	struct packet packet = {
		.source = source,
		.destination = addr_all_pim_routers(variant.family),
		.protocol = PROTOCOL_PIM,
		.ttl = 1,
		.payload = bytes,
		.length = writer.length,
	};

	writer_patch_u16(&writer, 2, packet_checksum(&packet));
	return frame_of_packet(&packet);
}

#define HELLO(source, ...) \
	hello_of(source, (uint8_t[]){__VA_ARGS__}, sizeof((uint8_t[]){__VA_ARGS__}))
#define HOLDTIME(seconds) 0, HELLO_HOLDTIME, 0, 2, (seconds) >> 8, (seconds)&0xff
#define PRIORITY(value) 0, HELLO_DR_PRIORITY, 0, 4, 0, 0, 0, value
#define HEAD 0, HELLO_BFD_DISCRIMINATOR, 0, 4, 1, 2, 3, 4

static struct frame heartbeat(enum bfd_state state, uint32_t discriminator, uint8_t ttl)
{
	struct addr source = router(1), group = addr_all_pim_routers(variant.family);
	struct bfd_control control = bfd_encode(&(struct bfd_fields){
		.state = state,
		.flags = BFD_MULTIPOINT | BFD_DEMAND,
		.multiplier = 3,
		.my_discriminator = discriminator,
		.desired_tx = 20 * SEC_NS,
	});
	struct bfd_datagram datagram;
	struct packet packet = bfd_packet(&datagram, &source, &group, 49152, &control);

	packet.ttl = ttl;
	return frame_of_packet(&packet);
}

static nsec_t deadline(void)
{
	return programs.gates[slot].closed_until;
}

static void test_better_hello_closes_the_gate_for_its_holdtime(void **state)
{
	assert_true(deliver(HELLO(router(1), HOLDTIME(600), PRIORITY(99))));
	assert_int_equal(deadline(), 0);
	assert_true(deliver(HELLO(router(1), HOLDTIME(600), PRIORITY(101))));
	assert_int_equal(deadline(), table.slots[0].heard + 600 * SEC_NS);
	assert_true(programs.gates[slot].is_backup);
	assert_true(deliver(HELLO(router(1), HOLDTIME(0xffff), PRIORITY(101))));
	assert_int_equal(deadline(), NEVER);
	assert_true(deliver(HELLO(router(1), HOLDTIME(0), PRIORITY(101))));
	assert_true(deadline() <= monotonic_time());
	assert_int_equal(table.count, 1);
	assert_int_equal(passed_up, 4);
	assert_int_equal(counted(KERNEL_HELLO_ACCEPTED), 4);
}

static void test_hellos_give_the_place_in_line_and_each_senders_mac(void **state)
{
	struct frame lower = HELLO(router(1), PRIORITY(99));

	deliver(lower);
	assert_memory_equal(table.slots[0].mac, lower.bytes + 6, 6);
	assert_true(table.slots[0].is_below);
	assert_int_equal(programs.gates[slot].place, 1);
	for (int ahead = 1; ahead <= 3; ahead++) {
		deliver(HELLO(router(1 + ahead), PRIORITY(101)));
		assert_false(table.slots[ahead].is_below);
		assert_int_equal(programs.gates[slot].place, ahead);
	}
}

static void test_group_dr_with_no_agent_leaves_its_share_to_a_successor(void **state)
{
	struct gate *gate = &programs.gates[slot];

	table.balance.count = 1;
	table.balance.candidates[0] = router(200);
	table.candidate_slots[0] = ENTRY_SELF;
	assert_false(
		bpf_map_update_elem(bpf_map__fd(programs.bpf->maps.neighbors), &slot, &table, 0));
	deliver(HELLO(router(1), HOLDTIME(600), PRIORITY(101)));
	assert_int_equal(gate->candidate_closed_until[0], 0);
	gate->lease_until = 0;
	deliver(HELLO(router(1), HOLDTIME(600), PRIORITY(101)));
	assert_int_equal(gate->candidate_closed_until[0], table.slots[0].hold_expires);
}

static void test_options_are_found_at_the_end_of_a_long_hello(void **state)
{
	const uint8_t last[] = {PRIORITY(7), HEAD};

	/* Unknown options of an odd length, so that the checksum's last word is partial. */
	for (size_t unknown = 1; unknown <= 601; unknown += 75) {
		uint8_t options[PACKET_MAX] = {0};

		for (size_t i = 0; i < unknown; i++)
			memcpy(options + 5 * i, (uint8_t[]){0xfd, 0xec, 0, 1, i}, 5);
		memcpy(options + 5 * unknown, last, sizeof(last));
		assert_true(deliver(hello_of(router(1), options, 5 * unknown + sizeof(last))));
		assert_int_equal(table.slots[0].hello.rank.priority, 7);
		assert_int_equal(table.slots[0].hello.discriminator, DISCRIMINATOR);
		assert_int_equal(table.slots[0].hello.holdtime, HOLDTIME_DEFAULT);
	}
}

static void test_bad_hello_is_counted_and_changes_nothing(void **state)
{
	struct frame damaged = HELLO(router(1), PRIORITY(101));

	damaged.bytes[damaged.length - 1] ^= 0x80;
	assert_false(deliver(damaged));
	assert_false(deliver(HELLO(router(1), PRIORITY(101), 0, HELLO_HOLDTIME, 0, 2, 0)));
	assert_false(deliver(HELLO(router(1), PRIORITY(101), 0, HELLO_HOLDTIME, 0, 1, 9)));
	assert_false(deliver(HELLO(router(200), PRIORITY(101))));
	assert_false(deliver(
		HELLO(test_address(variant.family, "0.0.0.0", "2001:db8::1"), PRIORITY(101))));
	assert_int_equal(counted(KERNEL_HELLO_BAD_CHECKSUM), 1);
	assert_int_equal(counted(KERNEL_HELLO_BAD_OPTION), 2);
	assert_int_equal(counted(KERNEL_HELLO_OWN_ADDRESS), 1);
	assert_int_equal(counted(KERNEL_CONTROL_BAD_SOURCE), 1);
	assert_int_equal(table.count + deadline() + passed_up, 0);
}

static void test_kernel_enforces_the_allow_list(void **state)
{
	set_policy(&(struct link_policy){
		.speaks_pim = 1,
		.allowed_count = 1,
		.allowed = {{router(0), {{~0U, ~0U, ~0U, be32(~3U)}}}},
	});
	assert_false(deliver(HELLO(router(4), PRIORITY(101))));
	assert_int_equal(counted(KERNEL_HELLO_NOT_ALLOWED), 1);
	assert_int_equal(table.count + deadline(), 0);
	assert_true(deliver(HELLO(router(3), PRIORITY(101))));
	assert_int_equal(table.count, 1);
}

static void test_full_table_refuses_newcomers_and_keeps_working(void **state)
{
	for (int number = 1; number <= NEIGHBORS_MAX; number++)
		assert_true(deliver(HELLO(router(number), PRIORITY(1))));
	assert_false(deliver(HELLO(router(100), PRIORITY(101))));
	assert_int_equal(counted(KERNEL_HELLO_TABLE_FULL), 1);
	assert_int_equal(deadline(), 0);
	assert_true(deliver(HELLO(router(NEIGHBORS_MAX), HOLDTIME(0xffff), PRIORITY(101))));
	assert_int_equal(deadline(), NEVER);
}

static void test_hellos_past_the_rate_still_renew_the_deadline(void **state)
{
	programs.bpf->bss->rates[RATE_HELLO] = (struct rate){1000 * SEC_NS, 2500 * SEC_NS};
	for (int holdtime = 100; holdtime < 110; holdtime++)
		deliver(HELLO(router(1), HOLDTIME(holdtime), PRIORITY(101)));
	assert_int_equal(passed_up, 3);
	assert_int_equal(counted(KERNEL_CONTROL_RATE_LIMITED), 7);
	assert_int_equal(deadline(), table.slots[0].heard + 109 * SEC_NS);
}

static void test_heartbeat_moves_the_deadline_without_the_agent(void **state)
{
	deliver(HELLO(router(1), HOLDTIME(0xffff), PRIORITY(101), HEAD));
	assert_false(deliver(heartbeat(BFD_DOWN, DISCRIMINATOR, BFD_TTL)));
	assert_int_equal(deadline(), NEVER);
	assert_false(deliver(heartbeat(BFD_UP, DISCRIMINATOR, BFD_TTL)));
	assert_int_equal(deadline(), table.slots[0].bfd.last_packet + 60 * SEC_NS);
	deliver(heartbeat(BFD_ADMIN_DOWN, DISCRIMINATOR, BFD_TTL));
	assert_int_equal(deadline(), NEVER);
	deliver(heartbeat(BFD_UP, DISCRIMINATOR, BFD_TTL));
	deliver(heartbeat(BFD_DOWN, DISCRIMINATOR, BFD_TTL));
	assert_true(deadline() <= monotonic_time());
	assert_int_equal(passed_up, 1);
}

static void test_bad_heartbeat_is_counted_and_changes_nothing(void **state)
{
	struct frame damaged = heartbeat(BFD_UP, DISCRIMINATOR, BFD_TTL);

	damaged.bytes[damaged.length - 1] ^= 0x80;
	deliver(HELLO(router(1), HOLDTIME(0xffff), PRIORITY(101), HEAD));
	deliver(damaged);
	deliver(heartbeat(BFD_UP, DISCRIMINATOR, BFD_TTL - 1));
	deliver(heartbeat(BFD_UP, DISCRIMINATOR + 1, BFD_TTL));
	deliver(heartbeat(BFD_INIT, DISCRIMINATOR, BFD_TTL));
	assert_int_equal(counted(KERNEL_HEARTBEAT_BAD_CHECKSUM), 1);
	assert_int_equal(counted(KERNEL_HEARTBEAT_BAD_TTL), 1);
	assert_int_equal(counted(KERNEL_HEARTBEAT_UNKNOWN_HEAD), 1);
	assert_int_equal(counted(KERNEL_HEARTBEAT_MALFORMED), 1);
	assert_int_equal(deadline(), NEVER);
}

static void test_heartbeat_with_no_checksum_counts_in_ipv4_only(void **state)
{
	struct frame frame = heartbeat(BFD_UP, DISCRIMINATOR, BFD_TTL);

	memset(frame_ip(&frame) + packet_header_size(variant.family, false) + 6, 0, 2);
	deliver(HELLO(router(1), PRIORITY(101), HEAD));
	deliver(frame);
	assert_int_equal(table.slots[0].bfd.packets, variant.family == FAMILY_IPV4);
}

/* The types of RFC 3376, 3810 and 4286 that the agent reads, and one that it does not. */
static void test_membership_and_solicitations_reach_the_agent(void **state)
{
	static const uint8_t types[FAMILY_COUNT][5] = {{0x11, 0x16, 0x17, 0x22, 0x31},
						       {130, 131, 132, 143, 152}};
	uint8_t bytes[4] = {0};
	struct packet packet = {
		.source = router(1),
		.destination = addr_link_group(variant.family, 2),
		.protocol = variant.family == FAMILY_IPV4 ? PROTOCOL_IGMP : PROTOCOL_ICMPV6,
		.ttl = 1,
		.router_alert = true,
		.payload = bytes,
		.length = sizeof(bytes),
	};

	set_policy(&(struct link_policy){.hears_hosts = 1});
	for (size_t i = 0; i < ARRAY_SIZE(types[0]); i++) {
		bytes[0] = types[variant.family][i];
		assert_true(deliver(frame_of_packet(&packet)));
		assert_int_equal(passed_up, i + 1);
	}
	packet.protocol = PROTOCOL_ICMPV6;
	bytes[0] = 133; /* Neighbor Discovery's Router Solicitation */
	assert_true(deliver(frame_of_packet(&packet)));
	assert_int_equal(passed_up, ARRAY_SIZE(types[0]));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup(test_better_hello_closes_the_gate_for_its_holdtime, set_up),
		cmocka_unit_test_setup(test_hellos_give_the_place_in_line_and_each_senders_mac,
				       set_up),
		cmocka_unit_test_setup(test_group_dr_with_no_agent_leaves_its_share_to_a_successor,
				       set_up),
		cmocka_unit_test_setup(test_options_are_found_at_the_end_of_a_long_hello, set_up),
		cmocka_unit_test_setup(test_bad_hello_is_counted_and_changes_nothing, set_up),
		cmocka_unit_test_setup(test_kernel_enforces_the_allow_list, set_up),
		cmocka_unit_test_setup(test_full_table_refuses_newcomers_and_keeps_working, set_up),
		cmocka_unit_test_setup(test_hellos_past_the_rate_still_renew_the_deadline, set_up),
		cmocka_unit_test_setup(test_heartbeat_moves_the_deadline_without_the_agent, set_up),
		cmocka_unit_test_setup(test_bad_heartbeat_is_counted_and_changes_nothing, set_up),
		cmocka_unit_test_setup(test_heartbeat_with_no_checksum_counts_in_ipv4_only, set_up),
		cmocka_unit_test_setup(test_membership_and_solicitations_reach_the_agent, set_up),
	};
	int failures = 0;

	isolate();
	programs_load(DATA_PLANE_FORWARD, 16);
	queues = ring_buffer__new(bpf_map__fd(programs.bpf->maps.urgent_events), count_packets,
				  NULL, NULL);
	ring_buffer__add(queues, bpf_map__fd(programs.bpf->maps.control_events), count_packets,
			 NULL);
	for (size_t i = 0; i < ARRAY_SIZE(variants); i++) {
		variant = variants[i];
		failures += cmocka_run_group_tests(tests, NULL, NULL);
	}
	ring_buffer__free(queues);
	programs_unload();
	return failures != 0;
}
