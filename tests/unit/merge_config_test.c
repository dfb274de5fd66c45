/* The entries of `merge`: which one a flow gets, and what is refused. */
#include "config/merge.h"
#include "config_fixture.h"

#define HEAD "lans: [eth1]\nuplinks: [eth0, 'up*']\nmerge:\n"
#define FIRST "group: 232.2.1.1, source: 192.0.2.10"
#define TWINS FIRST ", with: {group: 232.3.1.1, source: 198.51.100.10}"

static const char entries[] =
	HEAD "- {groups: [232.0.0.0/8, 'ff3e::/16']}\n"
	     "- {groups: 232.2.0.0/16, skew: 150us, uplinks: [eth0, up7], by: cboe-pitch}\n"
	     "- {" FIRST ", port: [5000, 5002], by: {offset: 4, width: 2}, order: sent,\n"
	     "   with: {group: 232.3.1.1, source: 198.51.100.10, port: [6000, 6002]}}\n";

static long entry_of(const struct config *config, const char *source, const char *group)
{
	struct flow_name name;

	assert_true(addr_parse(source, &name.source) && addr_parse(group, &name.group));

	const struct merge_config *entry = config_find_merge(config, &name);

	return entry ? entry - config->merges : -1;
}

static void test_named_flow_goes_before_the_longest_range(void **state UNUSED)
{
	struct config *config = parse(entries);

	assert_int_equal(entry_of(config, "192.0.2.10", "232.2.1.1"), 2);
	assert_int_equal(entry_of(config, "198.51.100.10", "232.3.1.1"), 2);
	assert_int_equal(entry_of(config, "192.0.2.11", "232.2.1.1"), 1);
	assert_int_equal(entry_of(config, "2001:db8::1", "ff3e::1"), 0);
	assert_int_equal(entry_of(config, "192.0.2.10", "239.2.1.1"), -1);
	config_free(config);
}

static void test_entries_read_back_as_the_same(void **state UNUSED)
{
	struct config *config = parse(entries);

	assert_int_equal(config->merges[2].with.ports[1], 6002);
	assert_string_equal(config->merges[1].uplinks[1], "up7");
	config_free(config);
	print_and_read_back(entries);
}

static void test_bad_entry_is_refused_with_its_line(void **state UNUSED)
{
	static const char *const cases[][2] = {
		{"{skew: 1ms}", "needs `groups`, or else"},
		{"{" FIRST "}", "needs `groups`, or else"},
		{"{groups: 232.1.0.0/16, " FIRST "}", "`group` is for two flows"},
		{"{groups: 10.0.0.0/8}", "is not a range of multicast groups"},
		{"{groups: 239.0.0.0/8}", "239.0.0.0/8 is in an earlier entry"},
		{"{groups: 232.1.0.0/16, skew: 100us}", "out of range (150us to 450ms)"},
		{"{groups: 232.1.0.0/16, order: send}", "did you mean `sent`"},
		{"{groups: 232.1.0.0/16, uplinks: eth0}", "name two"},
		{"{groups: 232.1.0.0/16, uplinks: [eth0, eth0]}", "two different ones"},
		{"{groups: 232.1.0.0/16, uplinks: [eth0, eth1]}", "`eth1` is a LAN"},
		{"{groups: 232.1.0.0/16, uplinks: [eth0, eth9]}",
		 "not among this router's uplinks"},
		{"{groups: 232.1.0.0/16, rate: 10000000, skew: 450ms, order: sent}", "may take 4"},
		{"{" FIRST ", with: {group: 232.3.1.1}}", "needs a routable `source`"},
		{"{" FIRST ", with: {group: 224.0.0.9, source: 192.0.2.1}}",
		 "that routers forward"},
		{"{" FIRST ", with: {group: 'ff3e::1', source: '2001:db8::1'}}",
		 "different families"},
		{"{" FIRST ", with: {" FIRST "}}", "names the same flow"},
		{"{" TWINS ", port: 5000}", "the same number of ports"},
		{"{" TWINS ", port: [5, 5]}", "is repeated"},
		{"{" TWINS ", by: cboe-pitch}", "sides of cboe-pitch are not framed alike"},
		{"{" TWINS ", by: iex-tp}", "sides of iex-tp are not framed alike"},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct config_error error;
		char text[512];

		snprintf(text, sizeof(text), HEAD "- {groups: 239.0.0.0/8}\n- %s\n", cases[i][0]);
		assert_null(config_parse("test", text, strlen(text), &error));
		if (!strstr(error.text, "test:5: ") || !strstr(error.text, cases[i][1]))
			fail_msg("%s: %s", cases[i][0], error.text);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_named_flow_goes_before_the_longest_range),
		cmocka_unit_test(test_entries_read_back_as_the_same),
		cmocka_unit_test(test_bad_entry_is_refused_with_its_line),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
