/* Timers, addresses, IP packets, log lines and the branchless comparisons. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include <cmocka.h>

#include "base/address.h"
#include "base/log.h"
#include "base/random.h"
#include "base/timer.h"
#include "wire/packet.h"

static struct addr address(const char *text)
{
	struct addr parsed;

	assert_true(addr_parse(text, &parsed));
	return parsed;
}

static const struct timer *last_fired;
static unsigned fired;

static void check_order(struct timer *timer)
{
	if (last_fired) {
		assert_true(last_fired->expires <= timer->expires);
		assert_true(last_fired->expires < timer->expires ||
			    last_fired->order < timer->order);
	}
	last_fired = timer;
	fired++;
}

static void timers_fire_in_order_after_any_changes(void **state)
{
	static struct timer timers[200];
	struct clock clock = {0};
	uint64_t seed = 1;
	unsigned running = 0;

	(void)state;
	for (int step = 0; step < 5000; step++) {
		struct timer *timer = &timers[random_next(&seed) % ARRAY_SIZE(timers)];

		if (random_next(&seed) % 3)
			timer_start(&clock, timer, random_between(&seed, 1, 50), check_order);
		else
			timer_stop(&clock, timer);
	}
	for (size_t i = 0; i < ARRAY_SIZE(timers); i++)
		running += timer_running(&timers[i]);
	assert_false(clock_fire_next(&clock));
	for (clock.now = 50; clock_fire_next(&clock);)
		;
	assert_in_range(running, 100, 200);
	assert_int_equal(fired, running);
	clock_free(&clock);
}

static void branchless_comparisons_agree_with_the_operators(void **state)
{
	const uint64_t edges[] = {0,	     1,	   2, INT64_MAX, 1ULL << 63, (1ULL << 63) + 1,
				  NEVER - 1, NEVER};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(edges); i++) {
		assert_int_equal(is_zero(edges[i]), edges[i] == 0);
		for (size_t j = 0; j < ARRAY_SIZE(edges); j++) {
			assert_int_equal(is_less(edges[i], edges[j]), i < j);
			assert_int_equal(pick_later(edges[i], edges[j]), edges[i > j ? i : j]);
			assert_int_equal(pick_earlier(edges[i], edges[j]), edges[i < j ? i : j]);
		}
	}
}

static void prefixes_match_their_own_family_and_bits(void **state)
{
	struct addr inside = address("192.0.2.127"), outside = address("192.0.2.128");
	struct addr ipv6 = address("2001:db8::1");
	struct prefix prefix;

	(void)state;
	assert_true(prefix_parse("192.0.2.0/25", &prefix));
	assert_true(prefix_contains(&prefix, &inside));
	assert_false(prefix_contains(&prefix, &outside));
	assert_true(prefix_parse("::/0", &prefix));
	assert_string_equal(prefix_text(&prefix), "::/0");
	assert_true(prefix_contains(&prefix, &ipv6));
	assert_false(prefix_contains(&prefix, &inside));
	assert_false(prefix_parse("192.0.2.0/33", &prefix));
	assert_false(prefix_parse("192.0.2.0/", &prefix));
	assert_false(prefix_parse("192.0.2.0/-1", &prefix));
	assert_false(prefix_parse("::ffff:192.0.2.1", &prefix));
}

static void a_packet_reads_back_and_no_shorter_one_does(void **state)
{
	const char *const pairs[][2] = {{"192.0.2.1", "224.0.0.22"}, {"fe80::1", "ff02::16"}};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(pairs); i++) {
		uint8_t bytes[80];
		struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};
		struct packet read;
		struct packet sent = {
			.source = address(pairs[i][0]),
			.destination = address(pairs[i][1]),
			.protocol = PROTOCOL_IGMP,
			.ttl = 1,
			.router_alert = true,
			.payload = (const uint8_t *)"hello",
			.length = 5,
		};

		packet_write(&writer, &sent);
		assert_true(packet_parse(bytes, writer.length, &read));
		assert_true(read.router_alert && addr_equal(&read.source, &sent.source));
		assert_int_equal(read.protocol, PROTOCOL_IGMP);
		assert_int_equal(read.length, 5);
		assert_memory_equal(read.payload, "hello", 5);
		for (size_t length = 0; length < writer.length; length++)
			assert_false(packet_parse(bytes, length, &read));
	}
}

static void checksum_matches_the_example_of_rfc_1071(void **state)
{
	(void)state;
	assert_int_equal(
		packet_checksum_of((uint8_t[]){0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7}, 8),
		0xffff & ~0xddf2);
}

static char logged[LOG_LINE_MAX];

static void keep_line(enum log_level level, const char *line)
{
	(void)level;
	snprintf(logged, sizeof(logged), "%s", line);
}

static void a_log_line_cannot_be_forged_or_flooded(void **state)
{
	struct throttle throttle = {0};

	(void)state;
	log_set_sink(keep_line);
	log_warning("%s", "eth0\n\033[2J");
	assert_string_equal(logged, "eth0\\x0a\\x1b[2J");
	for (int second = 0; second < 60; second++)
		log_throttled(&throttle, second * SEC_NS, "at %d", second);
	assert_string_equal(logged, "at 0");
	log_throttled(&throttle, 60 * SEC_NS, "again");
	assert_string_equal(logged, "again (and 59 like it, not shown)");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(timers_fire_in_order_after_any_changes),
		cmocka_unit_test(branchless_comparisons_agree_with_the_operators),
		cmocka_unit_test(prefixes_match_their_own_family_and_bits),
		cmocka_unit_test(a_packet_reads_back_and_no_shorter_one_does),
		cmocka_unit_test(checksum_matches_the_example_of_rfc_1071),
		cmocka_unit_test(a_log_line_cannot_be_forged_or_flooded),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
