/* FRR's config as ours: the same access, or a remark that says otherwise. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>

#include "base/memory.h"
#include "base/random.h"
#include "config/schema.h"
#include "import/import.h"

#define LAN "interface lan\n ip igmp\n ip pim\n"

/* Such as "3R 5L ": the line, and Changed, Left out or Restriction. */
static char remarks[512], reasons[2048];
static struct config_error error;

static void collect(enum import_remark kind, uint32_t line, const char *text UNUSED,
		    const char *reason, void *context UNUSED)
{
	snprintf(remarks + strlen(remarks), sizeof(remarks) - strlen(remarks), "%u%c ", line,
		 "CLR"[kind]);
	snprintf(reasons + strlen(reasons), sizeof(reasons) - strlen(reasons), "%s\n", reason);
}

static struct config *import_bytes(const char *text, size_t length)
{
	*remarks = *reasons = '\0';

	json_t *document =
		import_frr("frr.conf", text, length, (struct import_sink){collect, NULL}, &error);
	char *json = json_dumps(document, 0);
	struct config *config = json ? config_parse("imported", json, strlen(json), &error) : NULL;

	assert_true(config || !document);
	free(json);
	json_decref(document);
	return config;
}

static struct config *import(const char *text)
{
	struct config *config = import_bytes(text, strlen(text));

	if (!config)
		fail_msg("%s\n%s", error.text, text);
	return config;
}

static void expect_import(const char *text, const char *yaml, const char *expected_remarks)
{
	struct config *expected = config_parse("expected", yaml, strlen(yaml), &error);

	if (!expected)
		fail_msg("%s", error.text);

	struct config *imported = import(text);
	json_t *a = config_to_json(imported), *b = config_to_json(expected);

	if (!json_equal(a, b))
		fail_msg("%s\ngives %s\nand not %s", text, json_dumps(a, 0), yaml);
	assert_string_equal(remarks, expected_remarks);
	json_decref(a);
	json_decref(b);
	config_free(imported);
	config_free(expected);
}

#define INTERFACES                                                                               \
	"interface eth0\n ip address 192.0.2.1/24\n ip pim\n ipv6 pim\nexit\n!\n"                \
	"interface eth1\n description the igmp boundary, d\xc3\xa9j\xc3\xa0 vu\n ip igmp\n ip "  \
	"igmp version 2\n"                                                                       \
	" ip igmp query-max-response-time 25\n ip igmp query-interval 60\n"                      \
	" ip igmp last-member-query-interval 10\n ip multicast boundary oil PAID\n ip pim\n"     \
	" ip pim bfd profile fast\n ip pim drpriority 200\n ip pim hello 2 7\n ipv6 mld\n ipv6 " \
	"pim\n"
#define THE_REST                                                                                  \
	"exit\n!\ninterface eth2\n ip address 10.0.0.1/8\nexit\n"                                 \
	"router bgp 65000\n address-family ipv4 multicast\n exit-address-family\nexit\n"          \
	"ip prefix-list PAID seq 10 permit 224.0.0.0/4 le 32\n"                                   \
	"ip prefix-list PAID seq 5 deny 232.9.0.0/16 le 32\n"                                     \
	"ip prefix-list SSM description ours\nip prefix-list SSM seq 5 permit 232.0.0.0/7 ge 8\n" \
	"ipv6 prefix-list SSM6 permit ff3e::/32\n"                                                \
	"bfd\n profile slow\n  receive-interval 900\n exit\n profile fast\n  detect-multiplier "  \
	"4\n"                                                                                     \
	"  transmit-interval 50\n  receive-interval 40\n exit\nexit\nend\n"

static const char old_syntax[] =
	"frr version 8.4.4\ndebug pim events\nip pim rp 203.0.113.1 239.0.0.0/8\n"
	"ip pim ssm prefix-list SSM\nipv6 pim ssm prefix-list SSM6\nip pim join-prune-interval 30\n"
	"ip pim spt-switchover infinity-and-beyond\nipv6 pim rp 2001:db8::1\n" INTERFACES
	" ip igmp join 233.1.1.1 192.0.2.10\n" THE_REST;

static const char equivalent[] =
	"rps: [{address: 203.0.113.1, groups: 239.0.0.0/8}, '2001:db8::1']\n"
	"ssm-range: [232.0.0.0/7, 'ff3e::/32']\njoin-interval: 30s\nspt-switch: "
	"never\nembedded-rp: off\nuplinks: eth0\n"
	"lans: {eth1: {priority: 200, hello-interval: 2s, holdtime: 7s, bfd: {interval: 50ms, "
	"multiplier: 4},\n"
	"  membership: {igmp-version: 2, query-interval: 60s, response-interval: 2.5s},\n"
	"  deny-groups: 232.9.0.0/16, static-groups: {group: 233.1.1.1, source: 192.0.2.10}}}";

static void test_old_and_new_syntax_give_the_same(void **state UNUSED)
{
	expect_import(old_syntax, equivalent, "");
	expect_import("frr version 10.2\n" INTERFACES
		      " ip igmp static-group 233.1.1.1 192.0.2.10\nexit\n"
		      "router pim\n rp 203.0.113.1 239.0.0.0/8\n ssm prefix-list SSM\n "
		      "join-prune-interval 30\n"
		      " spt-switchover infinity-and-beyond\nexit\nrouter pim6\n rp 2001:db8::1\n "
		      "ssm prefix-list SSM6\n" THE_REST,
		      equivalent, "");
}

static void test_a_file_is_read_however_it_was_typed(void **state UNUSED)
{
	static const char *const spellings[] = {
		LAN " ip multicast boundary oil A\nip prefix-list A permit 232.0.0.0/8 le 32",
		"\xef\xbb\xbfinterface lan\r\n\tip  igmp \r\n!\r\nip multicast boundary oil A ! "
		"why\r\n"
		"# no\r\nip prefix-list A seq 5 permit 232.1.2.3/8\r\n",
		"r1# show run\rint lan\r IP IGMP\r ip mult bound oil A\rip prefix A per "
		"232.0.0.0/8\r",
		"interface lan vrf default\n ip igmp\n ip multicast boundary A\naccess-list A seq "
		"5 deny any\n"
		"access-list A remark x\naccess-list A seq 5 permit 232.0.0.0 0.255.255.255\n",
	};

	for (size_t i = 0; i < ARRAY_SIZE(spellings); i++)
		expect_import(
			spellings[i],
			"lans: {lan: {families: ipv4, priority: 1, allow-groups: 232.0.0.0/8}}",
			"");
}

static void test_each_kind_of_interface_keeps_its_restrictions(void **state UNUSED)
{
	expect_import(
		LAN
		" ip pim passive\n ip igmp max-groups 9\n ip igmp immediate-leave\n ipv6 pim\n"
		"interface up\n ip pim\n ipv6 pim\n ip pim allowed-neighbors prefix-list N\n"
		"interface isp\n ip igmp proxy\ninterface red vrf red\n ip igmp\n"
		"ip prefix-list N deny 192.0.2.0/25\nip prefix-list N permit 192.0.2.0/24 le 32\n",
		"embedded-rp: off\nlans: {lan: {families: ipv4, priority: 1, allow-neighbors: "
		"0.0.0.0/32,\n"
		"  membership: {max-groups: 9, immediate-leave: on}}}\n"
		"uplinks: {up: {allow-neighbors: [192.0.2.128/25, 'fe80::/10']}, isp: {families: "
		"ipv4, protocol: proxy}}",
		"4C 7L 15L ");
	expect_import(LAN
		      " no ip pim bsm\n ip igmp access-list A\n ip multicast boundary oil B\n"
		      "access-list A permit ip host 192.0.2.1 232.0.0.0 0.255.255.255\n"
		      "ip prefix-list B permit 232.1.0.0/16\nip prefix-list B permit 239.0.0.0/8\n",
		      "bootstrap: off\nlans: {lan: {families: ipv4, priority: 1,\n"
		      "  allow-groups: {group: 232.1.0.0/16, source: 192.0.2.1}}}",
		      "5C ");
}

static void test_addresses_and_routes_are_carried_over(void **state UNUSED)
{
	expect_import(LAN
		      " ip pim use-source 192.0.2.7\nexit\nip mroute 198.51.100.0/24 192.0.2.9\n"
		      "router pim6\n embedded-rp\n",
		      "routes: {sources: 198.51.100.0/24, via: 192.0.2.9}\n"
		      "lans: {lan: {families: ipv4, priority: 1, address: 192.0.2.7}}",
		      "");
}

static void test_what_is_left_out_is_listed_and_says_whether_it_restricts(void **state UNUSED)
{
	static const char *const cases[][3] = {
		{" ip igmp route-map M", "4R ", "route maps"},
		{" ip igmp max-sources 5", "4R ", "max-groups"},
		{" ip igmp max-groups 0", "4R ", "out of range"},
		{" ip igmp max-groups 1,000", "4R ", "whole number"},
		{" ip multicast boundary oil A", "4R ", "no entry"},
		{" ip multicast boundary oil A\nipv6 prefix-list A permit any", "4R ", "no entry"},
		{" ip multicast boundary oil A\nip prefix-list A deny 232.9/16", "4R ", "line 5"},
		{" ip multicast boundary A\naccess-list A deny 232.0.0.1 0.255.0.0", "4R ",
		 "wildcard"},
		{" ip multicast boundary A\naccess-list A deny ip host 0.0.0.0 any", "4R ",
		 "any source"},
		{" ip multicast boundary A\naccess-list A permit any\nno access-list A", "4R ",
		 "removes"},
		{" ip multicast boundry oil A", "4R ", "not known"},
		{" ip igmp future-filter A", "4R ", "not known"},
		{"exit\n ip multicast boundary oil A", "5R ", "not in this place"},
		{" no ip pim bsm\ninterface up\n ip pim", "4R ", "all interfaces"},
		{"router pim\n join-filter route-map M", "5R ", "route maps"},
		{"ip pim register-accept-list A", "4R ", "never an RP"},
		{" ip igmp future 3", "4L ", "not known"},
		{" ip pim active-active", "4L ", "MLAG"},
		{" ip pim join-prune-interval 5", "4L ", "all interfaces"},
		{" ip pim hello 5 4", "4L ", "longer than hello-interval"},
		{" ip igmp join 232.1.1.1", "4L ", "needs a `source`"},
		{" ip address 192.0.2.1/24\nip pim rp 192.0.2.1 224.0.0.0/4", "5L ", "this router"},
		{"vrf red\n ip pim rp 192.0.2.1\nexit-vrf\nip pim rp 192.0.2.2", "5L ", "VRF"},
		{"router pim\n msdp peer 192.0.2.1 source 192.0.2.2", "5L ", "MSDP"},
		{" ip pim drpriority 2\n ipv6 mld\n ipv6 pim drpriority 3", "6L ", "both families"},
	};
	char text[256];

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		snprintf(text, sizeof(text), LAN "%s", cases[i][0]);
		config_free(import(text));
		if (strcmp(remarks, cases[i][1]) != 0 || !strstr(reasons, cases[i][2]))
			fail_msg("%s\ngives %s%s", cases[i][0], remarks, reasons);
	}
}

static void test_a_file_that_could_be_misread_is_refused(void **state UNUSED)
{
	static const char hidden[] = LAN " ip\xc2\xa0multicast boundary oil A";

	assert_null(import_bytes(hidden, strlen(hidden)));
	assert_non_null(strstr(error.text, "frr.conf:4: a character that is not plain ASCII"));
	assert_null(import_bytes("\xff\xfei\0n\0", 6));
	assert_non_null(strstr(error.text, "UTF-16"));
	assert_null(import_bytes("", 0));
	assert_non_null(strstr(error.text, "no LAN"));
	for (size_t length = 0; length < sizeof(old_syntax); length++)
		config_free(import_bytes(old_syntax, length));
}

#define BITS 4

struct drawn_entry {
	bool permits;
	unsigned source, source_free, group, group_free; /* the last bits, and how many are wild */
};

static bool entry_matches(const struct drawn_entry *entry, unsigned source, unsigned group)
{
	return (entry->source ^ source) >> entry->source_free == 0 &&
	       (entry->group ^ group) >> entry->group_free == 0;
}

static void draw_list(uint64_t *random, FILE *out, enum family family, char name,
		      struct drawn_entry *list, size_t count)
{
	for (struct drawn_entry *entry = list; entry < list + count; entry++) {
		uint64_t dice = random_next(random);

		*entry = (struct drawn_entry){dice % 3, (dice >> 8) % (1 << BITS),
					      BITS - (dice >> 16) % 3, (dice >> 24) % (1 << BITS),
					      BITS - (dice >> 32) % (BITS + 1)};
		fprintf(out,
			family == FAMILY_IPV4
				? "access-list %c %s ip 192.0.2.%u 0.0.0.%u 232.0.0.%u 0.0.0.%u\n"
				: "ipv6 access-list %c %s ipv6 2001:db8::%x ::%x ff3e::%x ::%x\n",
			name, entry->permits ? "permit" : "deny", entry->source,
			(1 << entry->source_free) - 1, entry->group, (1 << entry->group_free) - 1);
	}
}

static bool first_match_permits(const struct drawn_entry *list, size_t count, unsigned source,
				unsigned group)
{
	for (size_t i = 0; i < count; i++)
		if (entry_matches(&list[i], source, group))
			return list[i].permits;
	return false;
}

static void test_random_lists_pass_what_their_first_matches_permit(void **state UNUSED)
{
	uint64_t random = 1;
	size_t passed = 0, tried = 0;

	for (int round = 0; round < 200; round++) {
		enum family family = round % 2;
		struct drawn_entry lists[2][8];
		struct flow_name name;
		char *text;
		size_t length;
		FILE *out = open_memstream(&text, &length);

		fputs(family == FAMILY_IPV4 ? LAN
			      " ip multicast boundary A\n ip igmp access-list B\n"
					    : "interface lan\n ipv6 mld\n ipv6 multicast boundary "
					      "A\n ipv6 mld access-list B\n",
		      out);
		draw_list(&random, out, family, 'A', lists[0], ARRAY_SIZE(lists[0]));
		draw_list(&random, out, family, 'B', lists[1], ARRAY_SIZE(lists[1]));
		fclose(out);

		struct config *config = import(text);

		assert_null(strchr(remarks, 'R'));
		for (unsigned each = 0; each < 1 << 2 * BITS; each++, tried++) {
			unsigned source = each >> BITS, group = each % (1 << BITS);
			bool passes =
				first_match_permits(lists[0], ARRAY_SIZE(lists[0]), source,
						    group) &&
				first_match_permits(lists[1], ARRAY_SIZE(lists[1]), source, group);

			addr_parse(family == FAMILY_IPV4 ? "192.0.2.0" : "2001:db8::",
				   &name.source);
			addr_parse(family == FAMILY_IPV4 ? "232.0.0.0" : "ff3e::", &name.group);
			name.source.words[3] |= be32(source);
			name.group.words[3] |= be32(group);
			if (boundary_stops(&config->interfaces[0].boundary, &name) == passes)
				fail_msg("source %u, group %u\n%s", source, group, text);
			passed += passes;
		}
		config_free(config);
		free(text);
	}
	assert_in_range(passed, tried / 10, tried / 2);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_old_and_new_syntax_give_the_same),
		cmocka_unit_test(test_a_file_is_read_however_it_was_typed),
		cmocka_unit_test(test_each_kind_of_interface_keeps_its_restrictions),
		cmocka_unit_test(test_addresses_and_routes_are_carried_over),
		cmocka_unit_test(test_what_is_left_out_is_listed_and_says_whether_it_restricts),
		cmocka_unit_test(test_a_file_that_could_be_misread_is_refused),
		cmocka_unit_test(test_random_lists_pass_what_their_first_matches_permit),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
