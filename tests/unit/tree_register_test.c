/* Registering the sources on a LAN. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "proto/election/election.h"
#include "proto/pim/message.h"
#include "support/tree_bed.h"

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
	election_drain(bed_link(bed, bed->a.lan), true);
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
