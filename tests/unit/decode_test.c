/* The capture reader, and the story that `pimlatch decode` tells of packets on exact times. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "decode/story.h"
#include "support/bsr.h"
#include "wire/bfd.h"

#define START (1700000000 * SEC_NS)
#define DISCRIMINATOR 7

/* A big-endian pcapng file of Linux cooked frames, with nanosecond stamps. */
static uint8_t file_bytes[8192];
static struct writer file;
static enum family family;
static uint32_t generation;
static char told[8192];

static void add_block(uint32_t type, const struct writer *body)
{
	uint32_t padding = -body->length % 4, length = 12 + body->length + padding;

	writer_u32(&file, type);
	writer_u32(&file, length);
	writer_bytes(&file, body->start, body->length);
	writer_bytes(&file, "\0\0\0", padding);
	writer_u32(&file, length);
}

static void begin_file(enum family chosen)
{
	uint8_t section[] = {0x1a, 0x2b, 0x3c, 0x4d, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0};
	uint8_t interface[] = {0, 113, 0, 0, 0, 0, 0, 0, 0, 9, 0, 1, 9, 0, 0, 0};

	family = chosen;
	file = (struct writer){.start = file_bytes, .capacity = sizeof(file_bytes)};
	add_block(0x0a0d0d0a, &(struct writer){.start = section, .length = sizeof(section)});
	add_block(1, &(struct writer){.start = interface, .length = sizeof(interface)});
}

static struct addr host(unsigned number)
{
	if (family == FAMILY_IPV4)
		return addr_from_ipv4(be32(0xc0000200 | number));
	return (struct addr){{be32(0xfe800000), 0, 0, be32(number)}};
}

static void add_packet(nsec_t milliseconds, const struct packet *packet)
{
	uint8_t bytes[512];
	struct writer body = {.start = bytes, .capacity = sizeof(bytes)};
	nsec_t time = START + milliseconds * MSEC;

	writer_u32(&body, 0);
	writer_u32(&body, time >> 32);
	writer_u32(&body, (uint32_t)time);
	writer_bytes(&body, (uint8_t[8 + 14]){0}, 8 + 14);
	writer_u16(&body, family == FAMILY_IPV4 ? ETHERTYPE_IPV4_NUMBER : ETHERTYPE_IPV6_NUMBER);
	packet_write(&body, packet);
	writer_patch_u16(&body, 14, body.length - 20);
	add_block(6, &body);
}

static void add_hello(nsec_t milliseconds, unsigned from, uint32_t priority, uint16_t holdtime)
{
	uint8_t bytes[256];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};
	struct addr source = host(from), all = addr_all_pim_routers(family);
	struct hello hello = {.summary = {.rank = {.priority = priority, .has_priority = 1},
					  .holdtime = holdtime,
					  .generation_id = generation,
					  .has_generation_id = true,
					  .discriminator = DISCRIMINATOR}};

	hello_write(&writer, family, &hello);

	struct packet packet = pim_finish(&writer, &source, &all);

	add_packet(milliseconds, &packet);
}

static void add_heartbeat(nsec_t milliseconds, unsigned from)
{
	struct addr source = host(from), all = addr_all_pim_routers(family);
	struct bfd_control control =
		bfd_encode(&(struct bfd_fields){.state = BFD_UP,
						.flags = BFD_MULTIPOINT | BFD_DEMAND,
						.multiplier = 3,
						.my_discriminator = DISCRIMINATOR,
						.desired_tx = 10 * MSEC});
	struct bfd_datagram datagram;
	struct packet packet =
		bfd_packet(&datagram, &source, &all, BFD_SOURCE_PORT_FIRST, &control);

	add_packet(milliseconds, &packet);
}

static struct addr group(void)
{
	if (family == FAMILY_IPV4)
		return addr_from_ipv4(be32(0xef000000));
	return (struct addr){{be32(0xff0e0000), 0, 0, 0}};
}

static struct writer *begin_pim(enum pim_type type)
{
	static uint8_t bytes[256];
	static struct writer writer;

	writer = (struct writer){.start = bytes, .capacity = sizeof(bytes)};
	pim_write_header(&writer, type, 0);
	return &writer;
}

static void add_pim(nsec_t milliseconds, unsigned from, struct writer *writer)
{
	struct addr source = host(from), all = addr_all_pim_routers(family);
	struct packet packet = pim_finish(writer, &source, &all);

	add_packet(milliseconds, &packet);
}

static void add_join(nsec_t milliseconds, unsigned from, unsigned to)
{
	struct writer *writer = begin_pim(PIM_JOIN_PRUNE);
	struct addr upstream = host(to), source = host(9), wanted = group();

	pim_write_unicast(writer, &upstream);
	writer_u32(writer, 1 << 16 | 210); /* one group, and the holdtime */
	pim_write_masked(writer, &wanted, 0);
	writer_u32(writer, 1 << 16); /* one Join, and no Prune */
	pim_write_masked(writer, &source, 4);
	add_pim(milliseconds, from, writer);
}

static void add_assert(nsec_t milliseconds, unsigned from)
{
	struct writer *writer = begin_pim(PIM_ASSERT);
	struct addr source = host(9), disputed = group();

	pim_write_masked(writer, &disputed, 0);
	pim_write_unicast(writer, &source);
	writer_bytes(writer, (uint8_t[8]){0}, 8);
	add_pim(milliseconds, from, writer);
}

/* The packet inside is a fragment. */
static void add_register(nsec_t milliseconds, bool is_null)
{
	struct writer *writer = begin_pim(PIM_REGISTER);
	struct packet inner = {.source = host(9),
			       .destination = group(),
			       .protocol = 44,
			       .payload = (uint8_t[8]){0},
			       .length = 8};

	writer_u32(writer, is_null ? 0x40000000 : 0);
	packet_write(writer, &inner);
	if (family == FAMILY_IPV4)
		writer_patch_u16(writer, REGISTER_HEADER_SIZE + 6, 0x2000);
	add_pim(milliseconds, 1, writer);
}

/* One RP, for two ranges that begin at the same address. */
static void add_bootstrap(nsec_t milliseconds, uint16_t holdtime)
{
	uint8_t bytes[256];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};
	struct bootstrap_range range = {.rp_count = 1, .fragment_count = 1};

	bootstrap_write(&writer, &(struct bootstrap){.bsr = host(8)}, 0);
	for (uint8_t length = 16; length <= 24; length += 8) {
		range.groups.prefix = (struct prefix){group(), length};
		bootstrap_write_range(&writer, &range);
		bootstrap_write_rp(&writer, &(struct bootstrap_rp){host(7), holdtime, 0});
	}
	add_pim(milliseconds, 1, &writer);
}

/* Each event becomes "MILLISECONDS HOST text". */
static void note(json_t *row, void *context)
{
	struct addr who = ADDR_NONE;
	size_t used = strlen(told);

	(void)context;
	addr_parse(row_text(row, "address"), &who);
	snprintf(told + used, sizeof(told) - used, "%.0f %u %s\n",
		 1000 * json_real_value(json_object_get(row, "offset_seconds")),
		 be32(who.words[3]) & 0xff, row_text(row, "text"));
	json_decref(row);
}

static const char *decode(size_t length)
{
	struct capture capture = {.file = fmemopen(file_bytes, length, "r")};
	struct story story = {.sink = note};
	struct captured_frame frame;

	*told = '\0';
	while (capture_next(&capture, &frame))
		story_add(&story, &frame);
	story_end(&story);
	capture_release(&capture);
	fclose(capture.file);
	return capture.error;
}

static void expect_story(const char *const *beginnings)
{
	const char *line = told;

	assert_null(decode(file.length));
	for (; *beginnings; beginnings++, line = strchr(line, '\n') + 1)
		if (strncmp(line, *beginnings, strlen(*beginnings)) != 0)
			fail_msg("expected \"%s\" at \"%.40s\" of\n%s", *beginnings, line, told);
	assert_string_equal(line, "");
}

static void write_failover(enum family chosen)
{
	begin_file(chosen);
	add_hello(0, 1, 0xfffffffe, 4);
	add_hello(1, 2, 100, 4);
	add_hello(2, 2, 100, 4);
	add_heartbeat(10, 1);
	add_heartbeat(35, 1);
	add_heartbeat(100, 1);
	add_hello(110, 2, 100, 0);
}

static void test_a_silent_head_is_gone_at_its_detection_time(void **state)
{
	(void)state;
	for (enum family each = 0; each < FAMILY_COUNT; each++) {
		write_failover(each);
		expect_story((const char *[]){
			"0 1 appears with priority 0xfffffffe (sticky DR), holdtime 4s, option 39",
			"0 1 is DR, with no backup", "1 2 appears with priority 100",
			"1 1 is DR, and", "10 1 is up towards", "65 1 has sent nothing",
			"65 1 is gone: its BFD failed", "65 2 is DR, with no backup",
			"100 1 is back after a gap of 65ms", "110 2 is gone: it said goodbye",
			"110 0 no ipv", "110 0 no ipv", "110 1 sent 3 BFD packets",
			"110 0 7 packets in 110ms: 4 Hello, 0 other PIM, 3 BFD", NULL});
	}
}

static void test_a_holdtime_runs_out_and_a_bad_hello_changes_nothing(void **state)
{
	(void)state;
	begin_file(FAMILY_IPV4);
	add_hello(0, 1, 5, 1);
	add_hello(900, 1, 9, 1);
	file_bytes[file.length - 12] ^= 1;
	add_hello(5000, 2, 5, 1);
	expect_story((const char *[]){
		"0 1 appears", "0 1 is DR", "900 1 sends PIM with a wrong checksum",
		"1000 1 is gone: its holdtime ran out", "1000 0 no ipv4 router", "5000 2 appears",
		"5000 2 is DR", "5000 2 is DR", "5000 0 3 packets in 5s: 2 Hello", NULL});
}

static void test_a_join_is_told_again_after_a_restart(void **state)
{
	(void)state;
	for (enum family each = 0; each < FAMILY_COUNT; each++) {
		begin_file(each);
		add_join(0, 2, 1);
		add_hello(1, 1, 5, 4);
		add_join(2, 2, 1);
		generation++;
		add_hello(3, 1, 5, 4);
		add_join(4, 2, 1);
		add_join(5, 2, 1);
		expect_story((const char *[]){"0 2 joins", "1 1 appears", "1 1 is DR",
					      "3 1 has restarted", "4 2 joins", "5 1 is DR",
					      "5 0 6 packets", NULL});
	}
}

static void test_an_assert_is_told_again_after_anothers(void **state)
{
	static const unsigned senders[] = {1, 1, 2, 1};

	(void)state;
	begin_file(FAMILY_IPV6);
	for (size_t i = 0; i < ARRAY_SIZE(senders); i++)
		add_assert(i, senders[i]);
	expect_story((const char *[]){"0 1 asserts", "2 2 asserts", "3 1 asserts", "3 0 4 packets",
				      NULL});
}

static void test_null_registers_are_told_from_registers(void **state)
{
	(void)state;
	for (enum family each = 0; each < FAMILY_COUNT; each++) {
		begin_file(each);
		for (unsigned i = 0; i < 6; i++)
			add_register(i, i == 2 || i == 3);
		expect_story((const char *[]){"0 1 registers", "2 1 sends a Null-Register",
					      "4 1 registers", "5 0 6 packets", NULL});
	}
}

static void test_nested_ranges_are_told_once_and_so_is_their_end(void **state)
{
	(void)state;
	begin_file(FAMILY_IPV4);
	add_bootstrap(0, 150);
	add_bootstrap(1, 150);
	add_bootstrap(2, 0);
	expect_story((const char *[]){
		"0 1 names 192.0.2.8 as BSR", "0 1 names 192.0.2.7 as RP for 239.0.0.0/16",
		"0 1 names 192.0.2.7 as RP for 239.0.0.0/24", "2 1 withdraws 192.0.2.7",
		"2 1 withdraws 192.0.2.7", "2 0 3 packets", NULL});
}

static void test_a_bidirectional_join_is_told_as_that(void **state)
{
	struct addr upstream, wanted;

	(void)state;
	begin_file(FAMILY_IPV4);
	upstream = host(1), wanted = group();

	struct writer *writer = begin_pim(PIM_JOIN_PRUNE);

	pim_write_unicast(writer, &upstream);
	writer_u32(writer, 1 << 16 | 210);
	pim_write_masked(writer, &wanted, RANGE_BIDIRECTIONAL);
	writer_u32(writer, 1 << 16);
	pim_write_masked(writer, &upstream, 7);
	add_pim(0, 2, writer);
	expect_story((const char *[]){"0 2 joins the bidirectional group", "0 0 1 packets", NULL});
}

static void test_classic_bfd_to_a_group_is_not_malformed(void **state)
{
	struct bfd_control control = bfd_encode(&(struct bfd_fields){
		.state = BFD_DOWN, .multiplier = 3, .my_discriminator = 1, .desired_tx = SEC_NS});
	struct addr to = addr_from_ipv4(be32(0xe00000b8));
	struct bfd_datagram datagram;

	(void)state;
	begin_file(FAMILY_IPV4);

	struct addr from = host(1);
	struct packet packet = bfd_packet(&datagram, &from, &to, BFD_SOURCE_PORT_FIRST, &control);

	add_packet(0, &packet);
	assert_null(decode(file.length));
	assert_non_null(strstr(told, "1 BFD, 0 IGMP or MLD, 0 bad"));
}

/* The sanitizers are the judges of what damage does. */
static void test_a_damaged_file_ends_in_a_summary(void **state)
{
	(void)state;
	write_failover(FAMILY_IPV6);
	assert_string_equal(decode(file.length - 1), "the file is cut short");
	for (size_t i = 1; i < file.length; i++) {
		decode(i);
		assert_non_null(strstr(told, "packets in"));
		file_bytes[i] ^= 0xff;
		decode(file.length);
		assert_non_null(strstr(told, "packets in"));
		file_bytes[i] ^= 0xff;
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_a_silent_head_is_gone_at_its_detection_time),
		cmocka_unit_test(test_a_holdtime_runs_out_and_a_bad_hello_changes_nothing),
		cmocka_unit_test(test_a_join_is_told_again_after_a_restart),
		cmocka_unit_test(test_an_assert_is_told_again_after_anothers),
		cmocka_unit_test(test_null_registers_are_told_from_registers),
		cmocka_unit_test(test_nested_ranges_are_told_once_and_so_is_their_end),
		cmocka_unit_test(test_a_bidirectional_join_is_told_as_that),
		cmocka_unit_test(test_classic_bfd_to_a_group_is_not_malformed),
		cmocka_unit_test(test_a_damaged_file_ends_in_a_summary),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
