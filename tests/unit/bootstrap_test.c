/* Group-to-RP mapping, and the Bootstrap listener. */
#include "edge_fixture.h"
#include "proto/rp/rp.h"
#include "support/bsr.h"

#define LAN_KEYS "bfd: off, hello-interval: 30s, startup-wait: 0,"
#define ALL_GROUPS (edge.family == FAMILY_IPV4 ? "224.0.0.0/4" : "ff00::/8")
#define NEAR_GROUPS (edge.family == FAMILY_IPV4 ? "239.0.0.0/8" : "ff0e::/16")
#define HOLDTIME 150

static struct {
	uint8_t bytes[PACKET_MAX];
	struct writer writer;
} draft;

static void send_pim(struct vnet_port *from, struct writer *writer, const struct addr *to)
{
	struct addr all_routers = addr_all_pim_routers(edge.family);
	struct packet packet =
		pim_finish(writer, &from->status[edge.family].address, to ?: &all_routers);

	vnet_send(from, &packet);
	run(MSEC);
}

static void say_hello(struct vnet_port *from)
{
	uint8_t bytes[256];
	struct writer writer = {.start = bytes, .capacity = sizeof(bytes)};
	struct hello hello = {.summary = {.holdtime = HOLDTIME_FOREVER, .rank.has_priority = 1}};

	hello_write(&writer, edge.family, &hello);
	send_pim(from, &writer, NULL);
}

static void start(const char *top)
{
	configure(edge.a, LAN_KEYS, "", top);
	say_hello(edge.upstream);
}

static void begin(char bsr, uint8_t priority, uint8_t flags)
{
	struct bootstrap bootstrap = {
		.tag = (uint16_t)(vnet_now(edge.net) / SEC_NS),
		.hash_mask_length = 8 * family_address_size(edge.family) - 2,
		.priority = priority,
		.bsr = source(bsr),
	};

	draft.writer = (struct writer){.start = draft.bytes, .capacity = sizeof(draft.bytes)};
	bootstrap_write(&draft.writer, &bootstrap, flags);
}

static void add_range_header(const char *groups, uint8_t flags, uint8_t total, uint8_t here)
{
	struct bootstrap_range range = {
		.groups.flags = flags, .rp_count = total, .fragment_count = here};

	assert_true(prefix_parse(groups, &range.groups.prefix));
	bootstrap_write_range(&draft.writer, &range);
}

static void add_rp(uint32_t number, uint16_t holdtime, uint8_t priority)
{
	bootstrap_write_rp(&draft.writer, &(struct bootstrap_rp){vnet_remote(edge.family, number),
								 holdtime, priority});
}

static void add_range(const char *groups, uint8_t flags, const char *digits)
{
	add_range_header(groups, flags, strlen(digits), strlen(digits));
	for (; *digits; digits++)
		add_rp(*digits - '0', HOLDTIME, 0);
}

static void send_draft(void)
{
	send_pim(edge.upstream, &draft.writer, NULL);
}

/* A whole message, a second after the one before. */
static void announce(char bsr, uint8_t priority, const char *groups, const char *digits)
{
	run(SEC_NS);
	begin(bsr, priority, 0);
	add_range(groups, 0, digits);
	send_draft();
}

/* The RP's number, or 0 for none. */
static unsigned rp_of(const struct vnet_router *router, struct addr group)
{
	return be32(rp_for_group(router->router, &group).words[3]) & 0xffff;
}

#define assert_rp(number) assert_int_equal(rp_of(edge.a, edge.group), number)

static struct text static_rps(void)
{
	struct addr wide = source('7'), near = source('8');
	struct text keys = {""};

	append(&keys, "rps: [{address: '%s'}, {address: '%s', groups: ['%s']}],", addr_text(&wide),
	       addr_text(&near), NEAR_GROUPS);
	return keys;
}

TEST(the_longest_range_wins_and_ssm_groups_have_no_rp)
{
	struct addr far = vnet_parse(edge.family == FAMILY_IPV4 ? "225.1.1.1" : "ff05::1:1");

	start(static_rps().text);
	assert_rp(8);
	assert_int_equal(rp_of(edge.a, far), 7);
	announce('9', 64, ALL_GROUPS, "1");
	assert_rp(8);
	assert_int_equal(rp_of(edge.a, far), 1);
	assert_int_equal(rp_of(edge.a, edge.ssm_group), 0);
}

static void assert_embeds(const char *group, const char *expected)
{
	struct addr parsed = vnet_parse(group), rp = rp_for_group(edge.a->router, &parsed);

	assert_string_equal(addr_text(&rp), expected);
}

/* The first four are the examples of RFC 3956, 5. */
TEST(an_embedded_rp_goes_before_all_others_if_it_is_valid)
{
	start("rps: [{address: '2001:db8::99', groups: ['ff00::/8', 'ff7e:140::/32']}],");
	assert_embeds("ff7e:140:2001:db8:beef:feed::1234", "2001:db8:beef:feed::1");
	assert_embeds("ff7e:220:2001:db8::1", "2001:db8::2");
	assert_embeds("ff75:320:2001:db8:dead::1", "2001:db8::3");
	assert_embeds("ff7e:f30:2001:db8:beef::1", "2001:db8:beef::f");
	assert_embeds("ff7e:124:2001:db8:ffff::1", "2001:db8:f000::1");

	const char *invalid[] = {
		"ff7e:100:2001:db8::1", "ff7e:141:2001:db8::1", "ff7e:40:2001:db8::1",
		"ff7e:140:fe80::1",	"ff7e:140:ff02::1",	"ff7e:140:0:db8::1",
		"fffe:140:2001:db8::1", "ff3e:140:2001:db8::1",
	};

	for (size_t i = 0; i < ARRAY_SIZE(invalid); i++)
		assert_embeds(invalid[i], "2001:db8::99");
}

TEST(embedded_rps_can_be_turned_off)
{
	start("embedded-rp: off,");
	assert_embeds("ff7e:140:2001:db8:beef:feed::1234", "*");
}

/* The expected RPs were worked out apart from this code, from the formula of RFC 7761, 4.7.2. */
TEST(priority_and_then_the_hash_choose_among_rps)
{
	const char *expected = edge.family == FAMILY_IPV4 ? "2233333333223333" : "2233223322333333";
	struct text chosen = {""};

	start("");
	begin('9', 64, 0);
	add_range_header(ALL_GROUPS, 0, 4, 4);
	for (uint32_t rp = 1; rp <= 4; rp++)
		add_rp(rp, HOLDTIME, rp == 4 ? 11 : 10);
	send_draft();
	for (uint32_t i = 0; i < 32; i += 2)
		append(&chosen, "%u", rp_of(edge.a, vnet_group(edge.family, i)));
	assert_string_equal(chosen.text, expected);
}

TEST(a_learned_rp_is_joined)
{
	start("");
	report(RECORD_TO_EXCLUDE, &edge.group, "");
	run(SEC_NS);
	assert_int_equal(vnet_count(edge.net, sent_by(edge.a_uplink, VNET_JOIN_PRUNE)), 0);
	announce('9', 64, ALL_GROUPS, "1");
	run(100 * MSEC);
	assert_int_equal(vnet_count(edge.net, sent_by(edge.a_uplink, VNET_JOIN_PRUNE)), 1);
}

TEST(a_message_is_passed_on_once_to_each_link_with_neighbors)
{
	start("");
	announce('9', 64, ALL_GROUPS, "1");
	assert_int_equal(vnet_count(edge.net, sent_by(edge.a_uplink, VNET_BOOTSTRAP)), 1);
	assert_int_equal(vnet_count(edge.net, sent_by(edge.a_lan, VNET_BOOTSTRAP)), 0);
	say_hello(edge.low);
	vnet_clear_log(edge.net);
	announce('9', 64, ALL_GROUPS, "12");
	send_draft();
	assert_int_equal(vnet_count(edge.net, sent_by(edge.a_lan, VNET_BOOTSTRAP)), 1);

	struct packet copy = vnet_last(edge.net, sent_by(edge.a_lan, VNET_BOOTSTRAP))->packet;

	assert_int_equal(copy.length, draft.writer.length);
	assert_memory_equal(copy.payload + 4, draft.bytes + 4, copy.length - 4);
}

TEST(only_the_neighbor_towards_the_bsr_is_heard)
{
	start("");
	begin('9', 64, 0);
	add_range(ALL_GROUPS, 0, "1");
	send_pim(edge.low, &draft.writer, NULL);
	assert_int_equal(counter(edge.a, PIM_NOT_NEIGHBOR), 1);
	say_hello(edge.low);
	send_pim(edge.low, &draft.writer, NULL);
	assert_int_equal(counter(edge.a, BOOTSTRAP_WRONG_NEIGHBOR), 1);
	assert_rp(0);
	configure(edge.a, LAN_KEYS, "", "bootstrap: off,");
	send_draft();
	assert_int_equal(counter(edge.a, BOOTSTRAP_UNWANTED), 1);
	assert_rp(0);
}

TEST(a_worse_bsr_is_heard_only_after_the_better_one_times_out)
{
	start("");
	announce('8', 64, ALL_GROUPS, "1");
	announce('7', 64, ALL_GROUPS, "2");
	announce('9', 63, ALL_GROUPS, "2");
	assert_rp(1);
	assert_int_equal(counter(edge.a, BOOTSTRAP_NOT_PREFERRED), 2);
	announce('8', 10, ALL_GROUPS, "3");
	assert_rp(3);
	announce('7', 11, ALL_GROUPS, "4");
	run(128 * SEC_NS);
	announce('6', 1, ALL_GROUPS, "5");
	assert_rp(4);
	announce('6', 1, ALL_GROUPS, "5");
	assert_rp(5);
}

TEST(rps_are_refreshed_once_when_the_bsr_times_out_and_then_expire)
{
	start("");
	announce('9', 64, ALL_GROUPS, "1");
	run((130 + HOLDTIME - 1) * SEC_NS);
	assert_rp(1);
	run(SEC_NS);
	assert_rp(0);
}

TEST(a_range_changes_only_when_it_is_named)
{
	start("");
	announce('9', 64, NEAR_GROUPS, "1");
	announce('9', 64, ALL_GROUPS, "2");
	assert_rp(1);
	announce('9', 64, NEAR_GROUPS, "");
	assert_rp(2);
	run(SEC_NS);
	begin('9', 64, 0);
	add_range_header(ALL_GROUPS, 0, 1, 1);
	add_rp(2, 0, 0);
	send_draft();
	assert_rp(0);
}

TEST(a_bidirectional_range_has_no_sparse_mode_rp)
{
	start("");
	begin('9', 64, 0);
	add_range(ALL_GROUPS, 0, "1");
	add_range(NEAR_GROUPS, RANGE_BIDIRECTIONAL, "2");
	send_draft();
	assert_int_equal(counter(edge.a, BOOTSTRAP_ACCEPTED), 1);
	assert_rp(0);
}

TEST(a_scope_zone_has_its_own_bsr_and_times_out)
{
	start("");
	announce('9', 200, ALL_GROUPS, "1");
	begin('8', 1, 0);
	add_range_header(NEAR_GROUPS, RANGE_ADMIN_SCOPE, 1, 1);
	add_rp(2, UINT16_MAX, 0);
	send_draft();
	assert_rp(2);
	run(SEC_NS);
	begin('8', 1, 0);
	add_range(NEAR_GROUPS, RANGE_ADMIN_SCOPE, "");
	send_draft();
	run(1429 * SEC_NS);
	assert_rp(2);
	run(SEC_NS);
	assert_rp(0);
}

static void announce_zone(void)
{
	run(SEC_NS);
	begin('8', 1, 0);
	add_range(NEAR_GROUPS, RANGE_ADMIN_SCOPE, "2");
	send_draft();
}

TEST(a_boundary_is_the_border_of_the_zones_that_it_closes)
{
	const char *in_halves =
		"deny-groups: [239.0.0.0/9, 239.128.0.0/9, 'ff0e::/17', 'ff0e:8000::/17'],";
	const char *in_part = "deny-groups: [239.0.0.0/9, 'ff0e::/17'],";

	configure(edge.a, LAN_KEYS, in_halves, "");
	say_hello(edge.upstream);
	say_hello(edge.low);
	announce_zone();
	assert_rp(0);
	assert_int_equal(counter(edge.a, BOOTSTRAP_DENIED), 1);
	configure(edge.a, LAN_KEYS "allow-groups: [232.0.0.0/8],", in_part, "");
	announce_zone();
	assert_rp(2);
	assert_int_equal(vnet_count(edge.net, sent_by(edge.a_uplink, VNET_BOOTSTRAP)), 1);
	assert_int_equal(vnet_count(edge.net, sent_by(edge.a_lan, VNET_BOOTSTRAP)), 0);
	announce('9', 64, ALL_GROUPS, "1");
	assert_int_equal(vnet_count(edge.net, sent_by(edge.a_lan, VNET_BOOTSTRAP)), 1);
}

static void send_half(uint32_t rp, uint8_t priority)
{
	begin('9', 64, 0);
	add_range_header(ALL_GROUPS, 0, 2, 1);
	add_rp(rp, HOLDTIME, priority);
	send_draft();
}

TEST(a_range_in_fragments_counts_once_it_is_whole)
{
	start("");
	send_half(1, 0);
	send_half(1, 0);
	assert_rp(0);
	run(10 * SEC_NS);
	send_half(2, 5);
	assert_rp(0);
	send_half(3, 4);
	assert_rp(3);
}

static void count_rp(__attribute__((unused)) const struct rp_view *view, void *count)
{
	++*(size_t *)count;
}

static size_t count_rps(const struct vnet_router *router)
{
	size_t count = 0;

	rp_visit(router->router, count_rp, &count);
	return count;
}

static void add_large_range(const char *groups)
{
	add_range_header(groups, 0, 250, 250);
	for (uint32_t rp = 1; rp <= 250; rp++)
		add_rp(rp, HOLDTIME, 0);
}

TEST(a_new_neighbor_is_primed_in_fragments_that_fit)
{
	start("");
	begin('9', 64, 0);
	add_large_range(ALL_GROUPS);
	send_draft();
	run(10 * SEC_NS);
	vnet_clear_log(edge.net);
	configure(edge.b, LAN_KEYS "priority: 1,", "", "");
	run(SEC_NS);

	const struct vnet_sent *sent = vnet_last(edge.net, sent_by(edge.a_lan, VNET_BOOTSTRAP));

	assert_true(sent && sent->packet.payload[1] == BOOTSTRAP_NO_FORWARD);
	assert_int_equal(count_rps(edge.b), 250);
	assert_int_equal(vnet_count(edge.net, sent_by(edge.b_lan, VNET_BOOTSTRAP)), 0);
}

TEST(a_copy_without_rpf_check_is_taken_only_at_start)
{
	start("");
	say_hello(edge.low);
	begin('9', 64, 0);
	add_range(ALL_GROUPS, 0, "1");
	send_pim(edge.low, &draft.writer, &edge.a_lan->status[edge.family].address);
	assert_rp(1);
	run(SEC_NS);
	begin('9', 64, BOOTSTRAP_NO_FORWARD);
	add_range(ALL_GROUPS, 0, "2");
	send_draft();
	assert_rp(1);
	vnet_power_off(edge.a);
	start("");
	run(61 * SEC_NS);
	send_draft();
	assert_rp(0);
	assert_int_equal(counter(edge.a, BOOTSTRAP_UNWANTED), 1);
}

TEST(a_bad_message_is_counted_and_changes_nothing)
{
	start("");
	begin('9', 64, 0);
	add_range(ALL_GROUPS, 0, "1");
	add_range(NEAR_GROUPS, 0, "2");
	draft.writer.length--;
	send_draft();
	begin('9', 64, 0);
	add_range(ALL_GROUPS, 0, "1");
	add_range(edge.family == FAMILY_IPV4 ? "ff00::/8" : "224.0.0.0/4", 0, "");
	send_draft();
	begin('9', 64, 0);
	add_range_header(ALL_GROUPS, 0, 0, 1);
	add_rp(1, HOLDTIME, 0);
	send_draft();
	assert_int_equal(counter(edge.a, BOOTSTRAP_MALFORMED), 3);
	assert_int_equal(count_rps(edge.a), 0);
}

TEST(past_the_limit_rps_are_refused)
{
	start("");
	for (uint32_t i = 0; i < 5; i++) {
		struct addr group = vnet_group(edge.family, i);

		begin('9', 64, 0);
		add_large_range(addr_text(&group));
		send_draft();
	}
	assert_int_equal(count_rps(edge.a), 1024);
	assert_int_equal(counter(edge.a, BOOTSTRAP_LIMIT), 5 * 250 - 1024);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_BOTH(the_longest_range_wins_and_ssm_groups_have_no_rp),
		IN_BOTH(priority_and_then_the_hash_choose_among_rps),
		IN_BOTH(an_embedded_rp_goes_before_all_others_if_it_is_valid),
		IN_BOTH(embedded_rps_can_be_turned_off),
		IN_BOTH(a_learned_rp_is_joined),
		IN_BOTH(a_message_is_passed_on_once_to_each_link_with_neighbors),
		IN_BOTH(only_the_neighbor_towards_the_bsr_is_heard),
		IN_BOTH(a_worse_bsr_is_heard_only_after_the_better_one_times_out),
		IN_BOTH(rps_are_refreshed_once_when_the_bsr_times_out_and_then_expire),
		IN_BOTH(a_range_changes_only_when_it_is_named),
		IN_BOTH(a_bidirectional_range_has_no_sparse_mode_rp),
		IN_BOTH(a_boundary_is_the_border_of_the_zones_that_it_closes),
		IN_BOTH(a_scope_zone_has_its_own_bsr_and_times_out),
		IN_BOTH(a_range_in_fragments_counts_once_it_is_whole),
		IN_BOTH(a_new_neighbor_is_primed_in_fragments_that_fit),
		IN_BOTH(a_copy_without_rpf_check_is_taken_only_at_start),
		IN_BOTH(a_bad_message_is_counted_and_changes_nothing),
		IN_BOTH(past_the_limit_rps_are_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
