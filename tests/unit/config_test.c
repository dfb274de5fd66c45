/* The config reader: defaults, the ways that people write a file, and what is refused. */
#include "base/random.h"
#include "config_fixture.h"

#define LAN(settings) "lans: {eth1: {" settings "}}\n"

static const char everything[] =
	"version: 1\ndata-plane: gate\nobserve: on\nbootstrap: off\nspt-switch: never\n"
	"routes: [{sources: [10.0.0.0/8, 0.0.0.0/0], via: 192.0.2.9},\n"
	"         {sources: '2001:db8::/32', via: 'fe80::9', interface: eth0}]\n"
	"embedded-rp: off\n"
	"rps: [{address: 192.0.2.1, groups: [239.0.0.0/8, 238.0.0.0/8]}, '2001:db8::1']\n"
	"ssm-range: [232.1.0.0/16]\njoin-interval: 5s\nkeepalive: 1min\nlimits: {flows: 7}\n"
	"realtime-priority: 0\ncontrol-group: 'a: b'\nmetrics: {address: '::', port: 1}\n"
	"on-role-change: [/bin/echo, 'two words', '#', 'null', '']\nlog-level: debug\n"
	"log-format: json\n"
	"lans:\n  '*x':\n    families: ipv6\n    attach: tc\n    priority: 0xfffffffe\n"
	"    election: options\n    holdtime: forever\n    reelect: yes\n    flow-watch: 250us\n"
	"    allow-neighbors: ['fe80::/10']\n    bfd: {interval: 3.3ms, head: all, classic: off}\n"
	"    load-balancing: {ipv4: {rp-mask: 0.0.255.0}, ipv6: {group-mask: '::ffff:0:0'}}\n"
	"    static-groups: [ff0e::1, {group: 'ff3e::1', source: '2001:db8::9'}]\n"
	"uplinks: {eth0: {protocol: proxy, membership: {igmp-version: 2}}}\n";

static const char restrictions[] =
	"monitor: [232.0.0.0/8, {groups: [232.1.0.0/16, 'ff3e::/16'], as: MoldUDP64, name: 'a: "
	"b'},\n"
	"  {groups: 232.1.1.1, as: {offset: 4, width: 2, byte-order: little}, stall-after: 1min}]\n"
	"ssm-map: [{groups: [232.1.0.0/16, 'ff3e::/16'], sources: [192.0.2.1, '2001:db8::1']},\n"
	"  {groups: 232.1.2.0/24, sources: [192.0.2.2, 192.0.2.3]}]\n"
	"lans:\n  a:\n    allow-groups: [232.0.0.0/8, {group: 'ff3e::/16', source: "
	"'2001:db8::/32'}]\n"
	"    deny-groups: [232.9.0.0/16, {group: 232.8.0.0/16, source: 192.0.2.0/24}]\n"
	"    membership: {immediate-leave: on, max-groups: 500, max-groups-per-host: Unlimited}\n"
	"uplinks: {b: {allow-groups: []}}\n";

static void test_names_alone_give_the_defaults(void **state)
{
	struct config *config = parse("lans:\n  eth1:\nuplinks:\n  eth0:\n");
	const struct interface_config *lan = config_find_interface(config, "eth1");
	const struct interface_config *uplink = config_find_interface(config, "eth0");

	(void)state;
	assert_true(lan->is_lan && lan->families[FAMILY_IPV4] && lan->families[FAMILY_IPV6]);
	assert_int_equal(lan->priority, 100);
	assert_int_equal(lan->election, ELECTION_STICKY);
	assert_int_equal(lan->sticky_priority, 0xfffffffe);
	assert_int_equal(lan->hello_interval, SEC_NS);
	assert_int_equal(lan->holdtime, 4);
	assert_int_equal(lan->startup_wait, 6 * SEC_NS);
	assert_true(lan->bfd.enabled && lan->flow_watch == FLOW_WATCH_AUTO &&
		    !lan->load_balancing.enabled);
	assert_int_equal(lan->bfd.interval * lan->bfd.multiplier, 300 * MSEC);
	assert_true(!uplink->is_lan && !uplink->bfd.enabled && !uplink->priority);
	assert_int_equal(uplink->election, ELECTION_STANDARD);
	assert_int_equal(uplink->holdtime, 105);
	assert_false(config->metrics.enabled);
	assert_string_equal(addr_text(&config->metrics.address), "127.0.0.1");
	config_free(config);
}

static void test_the_longest_range_of_monitor_counts(void **state)
{
	struct config *config = parse(restrictions);
	static const char *const groups[] = {"232.2.0.1", "232.1.0.1", "232.1.1.1"};
	struct addr group;

	(void)state;
	assert_int_equal(config->monitors[1].as.field.count_offset, 18);
	assert_int_equal(config->monitors[2].as.field.flags, SEQUENCE_LITTLE_ENDIAN);
	for (size_t i = 0; i < ARRAY_SIZE(groups); i++) {
		assert_true(addr_parse(groups[i], &group));
		assert_ptr_equal(config_find_monitor(config, &group), &config->monitors[i]);
	}
	assert_true(addr_parse("239.1.1.1", &group));
	assert_null(config_find_monitor(config, &group));
	config_free(config);
	expect_refused("monitor: {groups: 232.1.1.1, as: {offset: 0, width: 32}}", "(1 to 8)");
	expect_refused("monitor: {groups: 232.1.1.1, as: {offset: 0, width: 4, count-width: 1}}",
		       "go together");
	expect_refused("monitor: {groups: 232.1.1.1, name: \"a\\nb\"}", "a control character");
	expect_refused("monitor: {groups: 232.1.1.1, name: \"a\\x9b2J\"}", "a control character");
	expect_refused("monitor: {groups: 232.1.1.1, name: 零一二三四五六七八九十百千万億兆京}",
		       "51 bytes of UTF-8, and may have 1 to 48");
	print_and_read_back("lans: a\nmonitor: {groups: 232.1.1.1, name: 'Télé: Первый 総合 📺'}");
	expect_refused("data-plane: gate\nmonitor: 232.1.1.1", "needs `data-plane: forward`");
}

static void test_each_value_reaches_its_field(void **state)
{
	struct config *config = parse(everything);
	const struct interface_config *lan = &config->interfaces[0];

	(void)state;
	assert_true(config->observe && !config->bootstrap && !config->spt_switch);
	assert_true(config->log_json && config->log_level == LEVEL_DEBUG);
	assert_int_equal(config->data_plane, DATA_PLANE_GATE);
	assert_int_equal(config->rp_count, 3);
	assert_string_equal(prefix_text(&config->rps[2].groups), "ff00::/8");
	assert_int_equal(config->keepalive, 60 * SEC_NS);
	assert_true(config->metrics.enabled && config->metrics.port == 1);
	assert_string_equal(config->on_role_change[1], "two words");
	assert_null(config->on_role_change[5]);
	assert_true(!lan->families[FAMILY_IPV4] && lan->families[FAMILY_IPV6]);
	assert_true(lan->attach == ATTACH_TC && lan->bfd.head == HEAD_ALL && !lan->bfd.classic);
	assert_int_equal(lan->holdtime, 0xffff);
	assert_int_equal(lan->bfd.interval, 3300 * USEC);
	assert_int_equal(lan->flow_watch, 250 * USEC);
	assert_memory_equal(&lan->load_balancing.masks[FAMILY_IPV4].rp,
			    (&(struct addr){{0, 0, 0, be32(0xff00)}}), sizeof(struct addr));
	assert_true(addr_is_none(&lan->static_groups[0].source));
	assert_string_equal(addr_text(&lan->static_groups[1].source), "2001:db8::9");
	assert_true(config->interfaces[1].proxy);
	config_free(config);
}

static void test_defaults_follow_other_keys(void **state)
{
	(void)state;
	expect_same(LAN("hello-interval: 100ms"), LAN("hello-interval: 100ms, holdtime: 1s"));
	expect_same(LAN("hello-interval: 3s"), LAN("hello-interval: 3s, holdtime: 11s"));
	expect_same(LAN("election: options"), LAN("election: options, startup-wait: 105s"));
	expect_same(LAN("membership: {query-interval: 2s}"),
		    LAN("membership: {query-interval: 2s, response-interval: 1s}"));
}

static void test_a_file_is_read_however_it_was_written(void **state)
{
	static const char *const spellings[] = {
		"\xef\xbb\xbflans:\r\n  eth1:\r\n    startup-wait: 500ms\r\n    bfd: off\r\n",
		"---\nlans:\n  eth1: {startup-wait: 0.5s, bfd: OFF, election: Sticky}\n---\n",
		"lans:\n- eth1:\n    startup-wait: 500 MS  # half\n    bfd: {enabled: no}",
		"{\n\t\"lans\": {\"eth1\": {\"startup-wait\": \".5 s\", \"bfd\": false}}\n}\n",
		"uplinks:\nlans: {eth1: {startup-wait: '500000us', bfd: False, priority: 0x64}}",
		"lans: {eth1: {<<: {startup-wait: 9s, bfd: off}, startup-wait: 0.5 seconds}}",
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(spellings); i++)
		expect_same(spellings[i], LAN("startup-wait: 500ms, bfd: off"));
	expect_same("lans: eth1", LAN(""));
	expect_same(LAN("priority: 100.0"), LAN(""));
	expect_same("{\"lans\": {\"<<\": {}, \"null\": {}}}", "lans: [<<, 'null']");
	expect_same("lans: [a, b]", "lans: {a: , b: ~}");
	expect_same("lans: {a: &x {priority: 7}, b: *x}",
		    "lans: {a: {priority: 7}, b: {priority: 7}}");
	expect_same(LAN("startup-wait: 0, flow-watch: auto"), LAN("startup-wait: 0s"));
	expect_same(LAN("replay: on"), LAN("replay: {memory: 32768 kB}"));
	expect_same(LAN("replay: {memory: 1g}"), LAN("replay: {memory: 1024MiB}"));
	expect_same(LAN("flow-watch: off"), LAN("flow-watch: 0"));
}

static void test_an_exact_name_beats_the_first_pattern(void **state)
{
	struct config *config = parse("lans: ['vlan*', 'vlan1?']\nuplinks: vlan10");

	(void)state;
	assert_false(config_find_interface(config, "vlan10")->is_lan);
	assert_string_equal(config_find_interface(config, "vlan11")->pattern, "vlan*");
	assert_null(config_find_interface(config, "eth0"));
	config_free(config);
}

static void test_a_refusal_names_the_line_and_the_cause(void **state)
{
	static const char *const cases[][2] = {
		{"", "test:1: no LAN"},
		{"lans:\n  eth1:\n    priorty: 1",
		 "test:3: unknown key `priorty`; did you mean `priority`?"},
		{LAN("Hello_Interval: 1s"), "did you mean `hello-interval`?"},
		{LAN("bfd: {zzz: 1}"), "expected one of: enabled, interval, multiplier, head"},
		{LAN("multiplier: 3"), "it belongs under bfd"},
		{"lans: eth1\npriority: 1",
		 "test:2: unknown key `priority` here; it belongs under the name"},
		{"lans:\n  eth1:\n  priority: 1", "test:3: `priority` is a key, where the name"},
		{"lans:\n  eth1:\n    priority:200",
		 "test:3: eth1: `priority:200` is not a `key: value`"},
		{"lans: a\n\nlans: b", "test:3: repeated key `lans`; the first is on line 1"},
		{"lans:\n  a:\n  a:", "test:3: `a` is repeated"},
		{"lans: a\nuplinks: a", "test:2: `a` is both a LAN and an uplink"},
		{"lans:\n\teth1:", "test:2: a tab"},
		{"lans:\n  eth1:\n    priority: 1\n\tbfd: off", "test:4: a tab"},
		{"lans: a\n---\nlans: b", "test:3: a second YAML document"},
		{"version:\u00a0"
		 "1\n\n# x\nlans: a",
		 "test:1: a no-break space"},
		{"```yaml\nlans: a\n```", "test:1: a Markdown fence"},
		{"{\n  // why\n  \"lans\": \"a\"}", "test:2: a comment begins with #"},
		{"lans: [a\nuplinks: b", "not valid YAML"},
		{"lans: a\n# \xe9t\xe9\n", "test:2: not UTF-8"},
		{"lans:\n  *x:", "quote a pattern"},
		{"lans: \"a\\0b\"", "NUL"},
		{"lans: \"a\\e[2J\\n\"", "`a\\x1b[2J\\x0a` cannot be the name"},
		{"lans: abcdefghijklmnop", "is too long"},
		{"version: 2\nfuture: 1", "reads version 1, not `2`"},
		{LAN("priority: "), "the value is missing"},
		{LAN("priority: [1]"), "expected a single value"},
		{LAN("priority: 010"), "ambiguous"},
		{LAN("priority: 1.000"), "ambiguous"},
		{LAN("priority: '1,000'"), "ambiguous"},
		{LAN("priority: 1e3"), "ambiguous"},
		{LAN("priority: -1"), "negative"},
		{LAN("priority: 4294967296"), "out of range (0 to 4294967295)"},
		{LAN("priority: 18446744073709551716"), "out of range"},
		{LAN("hello-interval: 30"), "ambiguous without a unit"},
		{LAN("hello-interval: '1,5s'"), "ambiguous"},
		{LAN("hello-interval: 1ms"), "out of range (10ms to 18000s)"},
		{LAN("hello-interval: 18446744074s"), "out of range"},
		{LAN("hello-interval: s"), "not a duration"},
		{LAN("bfd: {interval: 3.0001ms}"), "finer than a microsecond"},
		{LAN("bfd: maybe"), "neither `on` nor `off`"},
		{LAN("election: stickey"), "did you mean `sticky`?"},
		{LAN("holdtime: 3.5s"), "whole number of seconds"},
		{LAN("hello-interval: 5s, holdtime: 4s"), "must be longer than hello-interval"},
		{LAN("priority: 0xfffffffc"), "reserved by the sticky election"},
		{LAN("sticky-priority: 102"), "the highest is 99"},
		{LAN("election: options, priority: 0xffffffff"), "reserved by the override"},
		{LAN("load-balancing: on"), "needs equal priorities"},
		{LAN("membership: {response-interval: 125s}"), "shorter than query-interval"},
		{LAN("protocol: proxy"), "only for an uplink"},
		{LAN("replay: {memory: 64}"), "without a unit"},
		{LAN("replay: {memory: 1.5GB}"), "not a whole size"},
		{LAN("replay: {memory: 1MB}"), "out of range (2MB to 4GB)"},
		{LAN("replay: {memory: 99999999999999999GB}"), "out of range"},
		{LAN("replay: on, flow-watch: off"), "flow-watch, which is off"},
		{"data-plane: gate\nlans: {a: {replay: on}}", "needs `data-plane: forward`"},
		{"lans: a\nuplinks: {b: {flow-watch: 1ms}}", "only for a LAN"},
		{LAN("static-groups: 192.0.2.1"), "not a multicast group"},
		{LAN("static-groups: 224.0.0.5"), "link-local"},
		{LAN("static-groups: 232.1.1.1"), "needs a `source`"},
		{LAN("static-groups: {source: 192.0.2.1}"), "has no `group`"},
		{LAN("static-groups: {group: 'ff3e::1', source: 192.0.2.1}"), "different families"},
		{LAN("families: ipv6, static-groups: 239.1.1.1"), "`families` leaves out"},
		{LAN("allow-neighbors: 192.0.2.0/33"), "not an IPv4 or IPv6 prefix"},
		{LAN("allow-neighbors: 192.0.2.0/24"), "leave ipv6 out of `families`"},
		{LAN("allow-neighbors: '::/0'"), "has no IPv4 prefix"},
		{LAN("families: ipv6, allow-neighbors: '2001:db8::/32'"), "no link-local IPv6"},
		{"lans: a\nrps: {address: 192.0.2.1, groups: 'ff00::/8'}", "different families"},
		{LAN("deny-groups: 192.0.2.0/24"), "deny-groups: `192.0.2.0/24` is not a range of"},
		{LAN("allow-groups: 232.0.0.0/33"), "not an IPv4 or IPv6 prefix"},
		{LAN("deny-groups: {source: 192.0.2.1}"), "has no `group`"},
		{LAN("deny-groups: {group: 232.1.1.1, source: '::/1'}"), "different families"},
		{LAN("deny-groups: {group: 232.1.1.1, source: 232.1.1.2}"), "where a source is"},
		{LAN("membership: {max-groups: 0}"), "out of range"},
		{"lans: a\nuplinks: {b: {membership: {max-groups: 1}}}", "only for a LAN"},
		{"data-plane: gate\n" LAN("deny-groups: 239.0.0.0/8"),
		 "test:2: deny-groups: under"},
		{"data-plane: gate\n" LAN("membership: {immediate-leave: on}"), "the other daemon"},
		{"lans: a\nssm-map: {groups: 239.0.0.0/8, sources: 192.0.2.1}",
		 "outside ssm-range"},
		{"lans: a\nssm-map: {groups: 232.0.0.0/8}", "has no `sources`"},
		{"lans: a\nssm-map: {groups: 232.0.0.0/8, sources: 192.0.2.0/24}",
		 "not one routable"},
		{"lans: a\nssm-map: {groups: 232.0.0.0/8, sources: '2001:db8::1'}",
		 "no groups of its"},
		{"lans: a\nssm-map: {groups: [232.0.0.0/8, 'ff3e::1'], sources: 192.0.2.1}",
		 "no source of its"},
		{"lans: a\nrps: 239.1.1.1", "not a routable unicast address"},
		{"lans:\n a: {address: '2001:db8::1'}", "is not link-local"},
		{"lans:\n a: {address: [192.0.2.1, 192.0.2.2]}", "second of its family"},
		{"lans:\n a: {address: 232.1.1.1}", "not a unicast address"},
		{"lans: a\nroutes: {via: 192.0.2.1}", "has no `sources`"},
		{"lans: a\nroutes: {sources: 10.0.0.0/8}", "needs `via`"},
		{"lans: a\nroutes: {sources: '::/0', via: 'fe80::1'}", "needs `interface`"},
		{"lans: a\nroutes: {sources: '::/0', via: 192.0.2.1}", "different families"},
		{"lans: a\nroutes: {sources: 232.0.0.0/8, via: 192.0.2.1}", "not groups"},
		{"lans: a\nssm-range: 224.0.0.0/3", "not a range of multicast groups"},
		{"lans: a\non-role-change: /bin/echo hi", "not split by a shell"},
		{"lans: a\non-role-change: [echo]", "not an absolute path"},
		{"lans: [a, b]\nlimits: {lans: 1}", "2 interfaces, but limits.lans is 1"},
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		expect_refused(cases[i][0], cases[i][1]);
}

static void test_a_huge_or_deep_file_is_refused(void **state)
{
	char *text = xcalloc(DOCUMENT_BYTES_MAX + 1, 1);
	size_t length = sprintf(text, "a0: &a0 [x, x]\n");

	(void)state;
	for (int i = 1; i < 60; i++)
		length += sprintf(text + length, "a%d: &a%d [*a%d, *a%d]\n", i, i, i - 1, i - 1);
	expect_refused(text, "more than 1000000 values");
	memset(text, '[', DOCUMENT_BYTES_MAX + 1);
	expect_refused_bytes(text, DOCUMENT_BYTES_MAX, "nested more than 16 levels deep");
	expect_refused_bytes(text, DOCUMENT_BYTES_MAX + 1, "larger than 8 MiB");
	free(text);
}

/* The sanitizers watch that each way out frees what was built so far. */
static void cut_anywhere(const char *text)
{
	for (size_t length = 0; length <= strlen(text); length++) {
		struct config_error error = {""};
		struct config *config = config_parse("test", text, length, &error);

		assert_true(config || strncmp(error.text, "test:", 5) == 0);
		config_free(config);
	}
}

static void test_a_file_cut_anywhere_is_read_or_refused(void **state)
{
	(void)state;
	cut_anywhere(everything);
	cut_anywhere(restrictions);
}

static void test_the_printed_config_reads_back_as_the_same(void **state)
{
	(void)state;
	print_and_read_back(everything);
	print_and_read_back(restrictions);
}

static void test_the_longest_range_of_ssm_map_gives_the_sources(void **state)
{
	struct config *config = parse(restrictions);
	const struct group_rule *rules;
	struct addr group;

	(void)state;
	addr_parse("232.1.2.3", &group);
	assert_int_equal(group_list_longest(&config->ssm_map, &group, &rules), 2);
	assert_string_equal(addr_text(&rules[1].sources.address), "192.0.2.3");
	addr_parse("ff3e::9", &group);
	assert_int_equal(group_list_longest(&config->ssm_map, &group, &rules), 1);
	assert_string_equal(addr_text(&rules[0].sources.address), "2001:db8::1");
	addr_parse("232.2.0.0", &group);
	assert_int_equal(group_list_longest(&config->ssm_map, &group, &rules), 0);
	config_free(config);
}

/* The last 20 bits of a group, or the last 6 of a source, are drawn. */
static struct prefix draw_prefix(uint64_t *random, bool is_group, enum family family,
				 unsigned shorter)
{
	static const char *const bases[2][FAMILY_COUNT] = {{"192.0.2.0", "2001:db8::"},
							   {"232.0.0.0", "ff3e::"}};
	struct prefix prefix;

	prefix_parse(bases[is_group][family], &prefix);
	prefix.address.words[3] |= be32(random_next(random) % (is_group ? 1 << 20 : 1 << 6));
	prefix.length -= random_next(random) % (shorter + 1);
	return prefix;
}

static void test_a_list_of_10000_rules_matches_as_a_plain_search_does(void **state)
{
	enum {
		RULES = 10000
	};
	struct group_rule *plain = xcalloc(RULES, sizeof(*plain));
	struct group_list list = {xcalloc(RULES, sizeof(*plain)), .count = RULES};
	size_t matches = 0;
	uint64_t random = 1;

	(void)state;
	for (size_t i = 0; i < RULES; i++) {
		plain[i].groups = draw_prefix(&random, true, i % 2, 10);
		if (i % 3)
			plain[i].sources = draw_prefix(&random, false, i % 2, 6);
		list.rules[i] = plain[i];
	}
	group_list_sort(&list);
	for (size_t turn = 0; turn < 1000; turn++) {
		struct prefix group = draw_prefix(&random, true, turn % 2, 0);
		struct addr source = draw_prefix(&random, false, turn % 2, 0).address;
		bool touches = false, covers = false, match = false;

		for (const struct group_rule *rule = plain; rule < plain + RULES; rule++) {
			if (!prefix_contains(&rule->groups, &group.address))
				continue;
			touches = true;
			covers |= !rule->sources.length;
			match |= !rule->sources.length || prefix_contains(&rule->sources, &source);
		}
		assert_int_equal(group_list_touches(&list, &group), touches);
		assert_int_equal(group_list_covers(&list, &group), covers);
		assert_int_equal(group_list_matches(&list, &source, &group.address), match);
		matches += match;
	}
	assert_in_range(matches, 100, 900);
	group_list_free(&list);
	free(plain);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_names_alone_give_the_defaults),
		cmocka_unit_test(test_the_longest_range_of_monitor_counts),
		cmocka_unit_test(test_each_value_reaches_its_field),
		cmocka_unit_test(test_defaults_follow_other_keys),
		cmocka_unit_test(test_a_file_is_read_however_it_was_written),
		cmocka_unit_test(test_an_exact_name_beats_the_first_pattern),
		cmocka_unit_test(test_a_refusal_names_the_line_and_the_cause),
		cmocka_unit_test(test_a_huge_or_deep_file_is_refused),
		cmocka_unit_test(test_a_file_cut_anywhere_is_read_or_refused),
		cmocka_unit_test(test_the_printed_config_reads_back_as_the_same),
		cmocka_unit_test(test_the_longest_range_of_ssm_map_gives_the_sources),
		cmocka_unit_test(test_a_list_of_10000_rules_matches_as_a_plain_search_does),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
