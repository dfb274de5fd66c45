/* Registering the sources on a LAN. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>

#include "proto/election/election.h"
#include "proto/events.h"
#include "proto/handover.h"
#include "support/tree_bed.h"
#include "wire/pim.h"

#define REGISTER_HEADER_SIZE 8

static void start(struct bed *bed)
{
	bed->source = vnet_address(bed->lan, bed->family, 9);
	bed->group = vnet_group(bed->family, 1);
	bed_start_both(bed);
}

/* How many Registers the router sends for one packet. */
static size_t registers(struct bed *bed, const struct bed_router *router)
{
	vnet_clear_log(bed->net);
	bed_copies(bed, bed->lan, bed->up);
	return bed_count(bed, router, VNET_REGISTER);
}

static void start_registering(struct bed *bed)
{
	start(bed);
	registers(bed, &bed->a);
	assert_int_equal(registers(bed, &bed->a), 1);
}

static void send_stop(struct bed *bed, const struct addr *from, const struct addr *source,
		      size_t cut)
{
	uint8_t bytes[64];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};
	struct addr to = vnet_address(bed->up, bed->family, bed->a.up->host);

	pim_write_header(&writer, PIM_REGISTER_STOP, 0);
	pim_write_masked(&writer, &bed->group, 0);
	pim_write_unicast(&writer, source);
	writer.length -= cut;

	struct packet packet = pim_finish(&writer, from, &to);

	vnet_send(bed->core, &packet);
	bed_run(bed, MOMENT);
}

/* Checks the last Register, and returns the packet in it. */
static struct packet unwrap(struct bed *bed, uint32_t flags)
{
	struct packet outer = *bed_last(bed, &bed->a, VNET_REGISTER), inner;

	assert_true(addr_equal(&outer.destination, &bed->rp));
	assert_true(outer.ttl > 1);
	assert_int_equal(load32(outer.payload + PIM_HEADER_SIZE), flags);
	assert_true(packet_parse(outer.payload + REGISTER_HEADER_SIZE,
				 outer.length - REGISTER_HEADER_SIZE, &inner));
	assert_true(addr_equal(&inner.source, &bed->source));
	assert_true(addr_equal(&inner.destination, &bed->group));
	outer.length = REGISTER_HEADER_SIZE;
	assert_int_equal(packet_checksum(&outer), 0);
	return inner;
}

static void test_only_the_dr_registers(void **state)
{
	struct bed *bed = *state;

	start_registering(bed);
	assert_int_equal(unwrap(bed, 0).ttl, 15);
	assert_int_equal(registers(bed, &bed->b), 0);
	assert_true(vnet_flow(bed->b.node, &bed->source, &bed->group)->registers);
}

static void test_source_that_members_awaited_is_registered(void **state)
{
	struct bed *bed = *state;

	start(bed);
	vhost_join(bed->host2, &bed->source, &bed->group);
	bed_run(bed, MOMENT);
	assert_int_equal(registers(bed, &bed->a), 1);
	assert_int_equal(bed_copies(bed, bed->lan, bed->lan2), 1);
}

static void test_full_size_packet_is_registered_whole_with_its_class(void **state)
{
	struct bed *bed = *state;
	uint8_t payload[1500] = {0}, bytes[1500];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};

	start_registering(bed);

	struct packet packet = {.source = bed->source,
				.destination = bed->group,
				.ttl = 2,
				.has_traffic_class = true,
				.traffic_class = 0x8a};

	vnet_wrap_udp(&packet, payload, sizeof(bytes) - packet_header_size(bed->family, false), 1,
		      VNET_DATA_PORT);
	packet_write(&writer, &packet);
	vnet_inject_bytes(bed->a.lan, bytes, writer.length);
	assert_int_equal(unwrap(bed, 0).length, packet.length);
	assert_int_equal(packet_traffic_class(bed_last(bed, &bed->a, VNET_REGISTER)), 0x8a);

	vnet_clear_log(bed->net);
	packet.ttl = 1;
	vnet_inject(bed->lan, &packet);
	bed_run(bed, MOMENT);
	assert_int_equal(bed_count(bed, &bed->a, VNET_REGISTER), 0);
}

static void await_null_register(struct bed *bed)
{
	nsec_t stopped = vnet_now(bed->net);

	vnet_clear_log(bed->net);
	while (!bed_count(bed, &bed->a, VNET_REGISTER) &&
	       vnet_now(bed->net) < stopped + 90 * SEC_NS)
		bed_run(bed, SEC_NS);
	assert_in_range(vnet_now(bed->net) - stopped, 25 * SEC_NS, 86 * SEC_NS);

	struct packet dummy = unwrap(bed, 0x40000000);

	assert_int_equal(dummy.protocol, PROTOCOL_PIM);
	assert_int_equal(dummy.length, bed->family == FAMILY_IPV4 ? 0 : PIM_HEADER_SIZE);
	if (dummy.length)
		assert_int_equal(packet_checksum(&dummy), 0);
}

/* In IPv4 it has DF set. Each byte of its payload depends on its place. */
static struct writer big_packet(const struct bed *bed, size_t length)
{
	static uint8_t payload[1500], bytes[1500];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};
	struct packet packet = {.source = bed->source, .destination = bed->group, .ttl = 9};

	for (size_t i = 0; i < sizeof(payload); i++)
		payload[i] = i % 251;
	vnet_wrap_udp(&packet, payload, length - packet_header_size(bed->family, false), 1,
		      VNET_DATA_PORT);
	packet_write(&writer, &packet);
	return writer;
}

static void pass_up(struct bed *bed, const struct writer *packet)
{
	link_data_event(bed_link(bed, bed->a.lan), DATA_REGISTER, &bed->source, &bed->group,
			packet->start, packet->length);
}

/* Sends 100 packets a second, which must all be registered. Returns how many errors come back. */
static size_t errors_for(struct bed *bed, size_t length, nsec_t duration)
{
	struct writer packet = big_packet(bed, length);

	vnet_clear_log(bed->net);
	for (nsec_t spent = 0; spent < duration; spent += 10 * MSEC) {
		pass_up(bed, &packet);
		bed_run(bed, 10 * MSEC);
	}
	assert_int_equal(bed_count(bed, &bed->a, VNET_REGISTER), duration / (10 * MSEC));
	return bed_count(bed, &bed->a, VNET_TOO_BIG);
}

static void expect_fragments(struct bed *bed, uint16_t field)
{
	/* Record Route, which only the first fragment keeps, and Router Alert, which all do. */
	static const uint8_t options[] = {7, 3, 4, 1, 148, 4, 0, 0};
	static const uint8_t later_options[] = {1, 1, 1, 1, 148, 4, 0, 0};
	const size_t header = IPV4_HEADER_SIZE + sizeof(options);
	struct vnet_match match = {.family = FAMILY_IPV4, .kind = VNET_REGISTER};
	struct writer packet = big_packet(bed, 1500);
	size_t offset = 0;

	packet.start[0] = 0x40 | header / 4;
	memcpy(packet.start + IPV4_HEADER_SIZE, options, sizeof(options));
	writer_patch_u16(&packet, 4, 0x1234);
	writer_patch_u16(&packet, 6, field);
	vnet_clear_log(bed->net);
	pass_up(bed, &packet);
	assert_int_equal(vnet_count(bed->net, match), 3);
	for (const struct vnet_sent *sent = NULL; (sent = vnet_next(bed->net, match, sent));) {
		const uint8_t *inner = sent->packet.payload + REGISTER_HEADER_SIZE;
		size_t size = sent->packet.length - REGISTER_HEADER_SIZE - header;
		bool is_last = header + offset + size == packet.length;

		assert_true(IPV4_HEADER_SIZE + sent->packet.length <= bed->a.node->path_mtu);
		assert_int_equal(load16(inner + 2), header + size);
		assert_int_equal(load16(inner + 4), 0x1234);
		assert_int_equal(load16(inner + 6), (field + offset / 8) | (is_last ? 0 : 0x2000));
		assert_int_equal(inner[8], 8);
		assert_int_equal(packet_checksum_of(inner, header), 0);
		assert_memory_equal(inner + IPV4_HEADER_SIZE, offset ? later_options : options,
				    sizeof(options));
		assert_memory_equal(inner + header, packet.start + header + offset, size);
		assert_true(is_last || size % 8 == 0);
		offset += size;
	}
	assert_int_equal(header + offset, packet.length);
}

static void test_ipv4_is_fragmented_for_the_tunnel(void **state)
{
	struct bed *bed = *state;

	bed->a.node->path_mtu = 603;
	start_registering(bed);
	expect_fragments(bed, 0);
	expect_fragments(bed, 0x2000 | 185); /* itself a fragment, and not the last */
	assert_int_equal(bed_counter(bed->a, REGISTER_INNER_FRAGMENTED), 2);
}

static void test_flows_of_two_rps_do_not_look_up_the_mtu_for_each_packet(void **state)
{
	struct bed *bed = *state;
	struct addr other_rp = vnet_remote(bed->family, 77), groups[2];
	char rps[256];

	for (int i = 0; i < 2; i++)
		groups[i] = vnet_group(bed->family, i + 1);
	snprintf(rps, sizeof(rps), "rps: [{address: %s}, {address: %s, groups: [%s/32]}]",
		 addr_text(&bed->rp), addr_text(&other_rp), addr_text(&groups[1]));
	bed->has_rp = false;
	bed->top = rps;
	start_registering(bed);
	bed->group = groups[1];
	registers(bed, &bed->a);
	bed_run(bed, SEC_NS);
	vnet_clear_log(bed->net);
	bed->a.node->mtu_lookups = 0;
	for (int i = 0; i < 10; i++) {
		bed->group = groups[i % 2];

		struct writer packet = big_packet(bed, 100);

		pass_up(bed, &packet);
	}
	assert_int_equal(bed_count(bed, &bed->a, VNET_REGISTER), 10);
	assert_int_equal(bed->a.node->mtu_lookups, 2);
}

static void test_ipv4_with_df_is_registered_whole_and_gets_no_error(void **state)
{
	struct bed *bed = *state;

	start_registering(bed);
	assert_int_equal(errors_for(bed, 1472, SEC_NS), 0);
	assert_int_equal(bed_counter(bed->a, REGISTER_OUTER_FRAGMENTED), 0);
	assert_int_equal(errors_for(bed, 1473, 3 * SEC_NS), 0);
	assert_int_equal(bed_counter(bed->a, REGISTER_OUTER_FRAGMENTED), 300);
}

static void expect_too_big(struct bed *bed, size_t length, uint32_t mtu)
{
	const struct packet *error = bed_last(bed, &bed->a, VNET_TOO_BIG);

	assert_true(addr_equal(&error->destination, &bed->source));
	assert_int_equal(packet_checksum(error), 0);
	assert_int_equal(load32(error->payload + 4), mtu);
	assert_int_equal(IPV6_HEADER_SIZE + error->length, 1280);
	assert_memory_equal(error->payload + 8, big_packet(bed, length).start, error->length - 8);
}

static void test_ipv6_source_is_told_the_mtu_of_a_tunnel_that_lasts(void **state)
{
	struct bed *bed = *state;

	start_registering(bed);
	assert_int_equal(errors_for(bed, 1452, 2 * SEC_NS), 0);
	assert_int_equal(errors_for(bed, 1453, SEC_NS), 0);
	assert_int_equal(errors_for(bed, 1453, 3 * SEC_NS), 3);
	expect_too_big(bed, 1453, 1452);

	send_stop(bed, &bed->rp, &bed->source, 0);
	await_null_register(bed);
	bed_run(bed, 5 * SEC_NS);
	assert_int_equal(errors_for(bed, 1453, SEC_NS), 0);

	bed->a.node->path_mtu = 1300;
	assert_int_equal(errors_for(bed, 1280, 2 * SEC_NS), 0);
	assert_int_equal(errors_for(bed, 1281, SEC_NS), 1);
	expect_too_big(bed, 1281, 1280);
}

static void test_errors_to_many_sources_are_limited_together(void **state)
{
	struct bed *bed = *state;

	start(bed);
	for (int round = 0; round < 3; round++) {
		vnet_clear_log(bed->net);
		for (unsigned host = 200; host < 210; host++) {
			bed->source = vnet_address(bed->lan, bed->family, host);

			struct writer packet = big_packet(bed, 1500);

			vnet_inject_bytes(bed->a.lan, packet.start, packet.length);
		}
		bed_run(bed, SEC_NS);
	}
	assert_int_equal(bed_count(bed, &bed->a, VNET_REGISTER), 10);
	assert_int_equal(bed_count(bed, &bed->a, VNET_TOO_BIG), 1);
}

static void test_register_stop_holds_while_probes_are_answered(void **state)
{
	struct bed *bed = *state;

	start_registering(bed);
	send_stop(bed, &bed->rp, &bed->source, 0);
	assert_int_equal(registers(bed, &bed->a), 0);
	assert_false(vnet_flow(bed->a.node, &bed->source, &bed->group)->registers);
	await_null_register(bed);
	send_stop(bed, &bed->rp, &bed->source, 0);
	assert_int_equal(registers(bed, &bed->a), 0);
	await_null_register(bed);
	assert_int_equal(registers(bed, &bed->a), 0);
	bed_run(bed, 5 * SEC_NS);
	assert_int_equal(registers(bed, &bed->a), 1);
}

static void test_wildcard_register_stop_spares_later_sources(void **state)
{
	struct bed *bed = *state;
	struct addr zero = vnet_parse(bed->family == FAMILY_IPV4 ? "0.0.0.0" : "::");

	start_registering(bed);
	send_stop(bed, &bed->rp, &zero, 0);
	assert_int_equal(registers(bed, &bed->a), 0);
	bed->source = vnet_address(bed->lan, bed->family, 10);
	registers(bed, &bed->a);
	assert_int_equal(registers(bed, &bed->a), 1);
}

static void test_bad_register_stops_change_nothing(void **state)
{
	struct bed *bed = *state;
	struct addr stranger = vnet_remote(bed->family, 66);

	start_registering(bed);
	send_stop(bed, &stranger, &bed->source, 0);
	send_stop(bed, &bed->rp, &bed->source, 1);
	assert_int_equal(bed_counter(bed->a, REGISTER_STOP_NOT_RP), 1);
	assert_int_equal(bed_counter(bed->a, REGISTER_STOP_MALFORMED), 1);
	assert_int_equal(registers(bed, &bed->a), 1);
}

static void test_new_rp_gets_registers_at_once(void **state)
{
	struct bed *bed = *state;

	start_registering(bed);
	send_stop(bed, &bed->rp, &bed->source, 0);
	bed->rp = vnet_remote(bed->family, 2);
	bed_configure(bed, &bed->a);
	bed_run(bed, MOMENT);
	assert_int_equal(registers(bed, &bed->a), 1);
	unwrap(bed, 0);
}

static void test_backup_registers_when_it_takes_over(void **state)
{
	struct bed *bed = *state;

	start_registering(bed);
	vnet_power_off(bed->a.node);
	bed_run(bed, 310 * MSEC);
	assert_int_equal(registers(bed, &bed->b), 1);
}

static void test_former_dr_stops_registering_and_probing(void **state)
{
	struct bed *bed = *state;

	start_registering(bed);
	send_stop(bed, &bed->rp, &bed->source, 0);
	handover_drain(bed_link(bed, bed->a.lan), true);
	bed_run(bed, 10 * SEC_NS);
	assert_int_equal(registers(bed, &bed->b), 1);
	bed_run(bed, 100 * SEC_NS);
	assert_int_equal(bed_count(bed, &bed->a, VNET_REGISTER), 0);
	assert_int_equal(registers(bed, &bed->a), 0);
	assert_true(vnet_flow(bed->a.node, &bed->source, &bed->group)->registers);
}

static void test_rps_join_is_forwarded_natively(void **state)
{
	struct bed *bed = *state;

	start_registering(bed);
	station_say(bed, bed->core, bed->b.up, JOIN_SOURCE);
	assert_int_equal(bed_copies(bed, bed->lan, bed->up), 1);
	assert_int_equal(bed_output(bed, bed->b.up), UNGATED);
}

static void test_own_source_is_pruned_off_the_shared_tree(void **state)
{
	struct bed *bed = *state;

	start(bed);
	vhost_join(bed->host2, NULL, &bed->group);
	bed_run(bed, MOMENT);
	bed_copies(bed, bed->lan, bed->lan2);
	assert_int_equal(bed_entries(bed, &bed->a, bed->core, PRUNE_RPT), 1);
	assert_int_equal(bed_copies(bed, bed->lan, bed->lan2), 1);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan2), 0);
}

static void test_ssm_is_never_registered(void **state)
{
	struct bed *bed = *state;

	start(bed);
	bed->group = vnet_ssm_group(bed->family, 1);
	vhost_join(bed->host2, &bed->source, &bed->group);
	bed_run(bed, MOMENT);
	assert_int_equal(registers(bed, &bed->a), 0);
	assert_int_equal(registers(bed, &bed->a), 0);
}

static void test_silent_source_is_forgotten(void **state)
{
	struct bed *bed = *state;

	bed->top = "keepalive: 10s";
	start_registering(bed);
	bed_run(bed, 10 * SEC_NS);
	assert_int_equal(vnet_flow_count(bed->a.node), 0);
	assert_int_equal(tree_flow_count(bed->a.node->router), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BED_TEST(test_only_the_dr_registers),
		BED_TEST(test_source_that_members_awaited_is_registered),
		BED_TEST(test_full_size_packet_is_registered_whole_with_its_class),
		cmocka_unit_test_setup_teardown(test_ipv4_is_fragmented_for_the_tunnel,
						bed_setup_ipv4, bed_teardown),
		cmocka_unit_test_setup_teardown(
			test_flows_of_two_rps_do_not_look_up_the_mtu_for_each_packet,
			bed_setup_ipv4, bed_teardown),
		cmocka_unit_test_setup_teardown(
			test_ipv4_with_df_is_registered_whole_and_gets_no_error, bed_setup_ipv4,
			bed_teardown),
		cmocka_unit_test_setup_teardown(
			test_ipv6_source_is_told_the_mtu_of_a_tunnel_that_lasts, bed_setup_ipv6,
			bed_teardown),
		cmocka_unit_test_setup_teardown(test_errors_to_many_sources_are_limited_together,
						bed_setup_ipv6, bed_teardown),
		BED_TEST(test_register_stop_holds_while_probes_are_answered),
		BED_TEST(test_wildcard_register_stop_spares_later_sources),
		BED_TEST(test_bad_register_stops_change_nothing),
		BED_TEST(test_new_rp_gets_registers_at_once),
		BED_TEST(test_backup_registers_when_it_takes_over),
		BED_TEST(test_former_dr_stops_registering_and_probing),
		BED_TEST(test_rps_join_is_forwarded_natively),
		BED_TEST(test_own_source_is_pruned_off_the_shared_tree),
		BED_TEST(test_ssm_is_never_registered),
		BED_TEST(test_silent_source_is_forgotten),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
