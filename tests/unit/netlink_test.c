/* Interfaces and routes, read from the real kernel. Each test has its own network namespace. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <net/if.h>
#include <sched.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "linux/addresses.h"
#include "linux/loop.h"
#include "linux/routes.h"

static struct loop *loop;
static struct interfaces *interfaces;
static struct workqueue *chores;
static struct routes *routes;
static struct router router;
static const struct config config;
static struct interface_config entry;
static unsigned route_changes;

/* Runs lines of ip(8) commands. */
static void ip(const char *commands)
{
	char *arguments[] = {"sh", "-c", "echo \"$0\" | PATH=$PATH:/usr/sbin:/sbin ip -batch -",
			     (char *)commands, NULL};
	int status = -1;
	pid_t child;

	assert_int_equal(posix_spawnp(&child, "sh", NULL, NULL, arguments, environ), 0);
	waitpid(child, &status, 0);
	assert_int_equal(status, 0);
}

static void ignore_interfaces(struct router *unused)
{
	(void)unused;
}

static void count_route_change(struct router *unused)
{
	(void)unused;
	route_changes++;
}

#define run_until(condition)                                    \
	for (int step = 0; !(condition); step++) {              \
		assert_true(step < 20000);                      \
		event_base_loop(loop->events, EVLOOP_NONBLOCK); \
		usleep(1000);                                   \
	}

static struct link_status status_of(const char *name, enum family family)
{
	const struct known_interface *known = interfaces_find(interfaces, if_nametoindex(name));

	return known ? addresses_link_status(interfaces, known, family, &config, &entry)
		     : (struct link_status){0};
}

/* The interfaces `up1` and `up2`, numbered 10 and 20, with carrier from `far1` and `far2`. */
static void enter_network(void)
{
	if (unshare(CLONE_NEWNET)) {
		print_message("a network namespace needs root\n");
		skip();
	}
	ip("link set lo up\n"
	   "link add far1 index 11 type veth peer name up1 index 10\n"
	   "link add far2 index 21 type veth peer name up2 index 20\n"
	   "link set up1 addrgenmode none\nlink set up2 addrgenmode none\n"
	   "link set up1 up\nlink set up2 up\nlink set far1 up\nlink set far2 up\n"
	   "address add 192.0.2.1/24 dev up1\naddress add 2001:db8:a::1/64 dev up1 nodad\n"
	   "address add 198.51.100.1/24 dev up2\naddress add 2001:db8:b::1/64 dev up2 nodad");
	entry = (struct interface_config){.is_lan = true};
	router = (struct router){.config = &config};
	loop = loop_open();
	interfaces = interfaces_open(loop, &router, ignore_interfaces);
	chores = workqueue_open(loop, "chores", PRIVILEGE_NONE);
	routes = routes_open(loop, chores, &router, interfaces, count_route_change);
	run_until(status_of("up1", FAMILY_IPV4).up && status_of("up2", FAMILY_IPV4).up);
}

static int leave_network(void **unused)
{
	(void)unused;
	if (loop) {
		workqueue_flush(chores);
		workqueue_close(chores, SEC_NS);
		routes_close(routes);
		interfaces_close(interfaces);
		loop_close(loop);
	}
	return 0;
}

/* INDEX/GATEWAY for each path; or "local", or "none". */
static const char *lookup(const char *text, struct route *route)
{
	static char answer[512];
	struct addr destination;
	size_t length = 0;

	assert_true(addr_parse(text, &destination));
	if (!routes_lookup(routes, &destination, route))
		return "none";
	for (size_t i = 0; i < route->path_count; i++)
		length += sprintf(answer + length, "%u/%s ", route->paths[i].ifindex,
				  addr_text(&route->paths[i].gateway));
	answer[length - (length > 0)] = '\0';
	return route->is_local ? "local" : answer;
}

#define expect_route(destination, expected) \
	assert_string_equal(lookup(destination, &(struct route){0}), expected)

static void routes_are_connected_local_or_missing(void **unused)
{
	(void)unused;
	enter_network();
	ip("route add blackhole 203.0.113.0/25\nroute add unreachable 2001:db8:dead::/48");
	expect_route("192.0.2.9", "10/*");
	expect_route("2001:db8:b::9", "20/*");
	expect_route("192.0.2.1", "local");
	run_until(!strcmp(lookup("2001:db8:b::1", &(struct route){0}), "local"));
	expect_route("203.0.113.1", "none");
	expect_route("203.0.113.200", "none");
	expect_route("2001:db8:dead::1", "none");
	expect_route("2001:db8:f::1", "none");
}

static void a_route_has_a_preference_a_metric_and_a_source(void **unused)
{
	struct route route;

	(void)unused;
	enter_network();
	ip("route add 203.0.113.0/24 via 192.0.2.9 proto ospf metric 7\n"
	   "route add 2001:db8:f::/48 via 2001:db8:b::9 proto bgp metric 9");
	assert_string_equal(lookup("203.0.113.1", &route), "10/192.0.2.9");
	assert_int_equal(route.preference, 110);
	assert_int_equal(route.metric, 7);
	assert_string_equal(addr_text(&route.local_source), "192.0.2.1");
	assert_string_equal(lookup("2001:db8:f::1", &route), "20/2001:db8:b::9");
	assert_int_equal(route.preference, 20);
	assert_int_equal(route.metric, 9);
	assert_string_equal(addr_text(&route.local_source), "2001:db8:b::1");
	ip("route add 203.0.113.1 via 192.0.2.9 proto 196"); /* FRR's static routes */
	lookup("203.0.113.1", &route);
	assert_int_equal(route.preference, 1);
}

static void equal_cost_paths_come_in_one_order_and_only_with_carrier(void **unused)
{
	char destination[40];

	(void)unused;
	enter_network();
	ip("route add 203.0.113.0/24 nexthop via inet6 fe80::9 dev up2 nexthop via 192.0.2.9\n"
	   "route add 2001:db8:f::/48 nexthop via fe80::9 dev up2 nexthop via fe80::8 dev up1");
	for (int host = 1; host < 20; host++) {
		sprintf(destination, "203.0.113.%d", host);
		expect_route(destination, "10/192.0.2.9 20/fe80::9");
		sprintf(destination, "2001:db8:f::%d", host);
		expect_route(destination, "10/fe80::8 20/fe80::9");
	}
	ip("link set far1 down");
	run_until(!status_of("up1", FAMILY_IPV4).up);
	expect_route("203.0.113.1", "20/fe80::9");
	expect_route("2001:db8:f::1", "20/fe80::9");
}

static void nexthop_objects_are_followed(void **unused)
{
	(void)unused;
	enter_network();
	ip("nexthop add id 1 via fe80::8 dev up1\nnexthop add id 2 via fe80::9 dev up2\n"
	   "nexthop add id 3 group 2/1\nroute add 203.0.113.0/24 nhid 3\n"
	   "route add 2001:db8:f::/48 nhid 3\nnexthop add id 4 via fe80::9 dev up2\n"
	   "route add 2001:db8:e::/48 nhid 4");
	for (int spelled_out = 0; spelled_out <= 1; spelled_out++) {
		FILE *setting = fopen("/proc/sys/net/ipv4/nexthop_compat_mode", "we");

		assert_non_null(setting);
		fprintf(setting, "%d", spelled_out);
		assert_int_equal(fclose(setting), 0);
		expect_route("203.0.113.1", "10/fe80::8 20/fe80::9");
		expect_route("2001:db8:f::1", "10/fe80::8 20/fe80::9");
		expect_route("2001:db8:e::1", "20/fe80::9");
	}
}

static void routes_that_share_a_nexthop_are_told_apart(void **unused)
{
	(void)unused;
	enter_network();
	ip("nexthop add id 1 via fe80::8 dev up1\nnexthop add id 2 via fe80::9 dev up2\n"
	   "nexthop add id 3 group 2/1\nroute add 2001:db8:f::/48 nhid 3\n"
	   "route add 2001:db8:d::/48 nhid 1\nroute add 2001:db8:e::/48 nhid 2");
	expect_route("2001:db8:f::1", "10/fe80::8 20/fe80::9");
	expect_route("2001:db8:d::1", "10/fe80::8");
	expect_route("2001:db8:e::1", "20/fe80::9");
}

static void a_route_without_carrier_gives_way_to_another_uplink(void **unused)
{
	const struct interface_config uplink = {0};
	struct link links[FAMILY_COUNT] = {
		{.config = &uplink, .family = FAMILY_IPV4, .status = {20, true}, .next = &links[1]},
		{.config = &uplink, .family = FAMILY_IPV6, .status = {20, true}},
	};

	(void)unused;
	enter_network();
	ip("route add 203.0.113.0/24 via 192.0.2.9\nroute add default via 198.51.100.9\n"
	   "route add 2001:db8:f::/48 via fe80::8 dev up1\nroute add ::/0 via fe80::9 dev up2\n"
	   "link set far1 down");
	run_until(!status_of("up1", FAMILY_IPV4).up);
	expect_route("203.0.113.1", "none");
	router.links = links;
	expect_route("203.0.113.1", "20/198.51.100.9");
	expect_route("2001:db8:f::1", "20/fe80::9");
	router.links = NULL;
}

/* The kernel has queued the news by the time that ip(8) ends. */
static bool is_told(const char *commands)
{
	expect_route("203.0.113.1", "10/192.0.2.9");
	expect_route("2001:db8:f::1", "10/fe80::9");
	route_changes = 0;
	ip(commands);
	event_base_loop(loop->events, EVLOOP_NONBLOCK);
	run_until(clock_next(&loop->clock) == NEVER);
	return route_changes;
}

static void only_changes_that_may_touch_an_answer_are_told(void **unused)
{
	(void)unused;
	enter_network();
	ip("nexthop add id 1 via 192.0.2.9 dev up1\nroute add 203.0.113.0/24 nhid 1\n"
	   "route add 2001:db8:f::/48 via fe80::9 dev up1");
	assert_true(is_told("route add default dev up2"));
	assert_false(
		is_told("route add 203.0.113.2/31 dev up2\nroute add 203.0.112.0/24 dev up2\n"
			"route add 2001:db8:f::2/127 dev up2\nroute add 2001:db8:e::/48 dev up2\n"
			"nexthop add id 2 via 192.0.2.8 dev up1\nnexthop del id 2"));
	assert_true(is_told("route add 203.0.112.0/23 dev up2"));
	assert_true(is_told("route add 2001:db8:e::/47 dev up2"));
	assert_true(is_told("route add ::/1 dev up2"));
	assert_true(is_told("rule add to 198.18.0.0/15 table 7"));
	assert_true(is_told("nexthop del id 1")); /* its routes go without a word */
}

static void a_burst_of_route_changes_is_told_once(void **unused)
{
	(void)unused;
	enter_network();
	expect_route("203.0.113.1", "none");
	expect_route("2001:db8:f::1", "none");
	ip("route add 203.0.113.0/25 dev up1\nroute add 203.0.113.128/25 dev up1\n"
	   "route add 2001:db8:f::/48 dev up1");
	route_changes = 0;
	run_until(route_changes);
	assert_int_equal(route_changes, 1);
}

static bool speaks_from(enum family family, const char *expected)
{
	struct link_status status = status_of("up1", family);

	return !strcmp(addr_text(&status.address), expected);
}

static void the_oldest_usable_address_speaks_also_after_a_restart(void **unused)
{
	(void)unused;
	enter_network();
	ip("ntable change name ndisc_cache dev up1 retrans 600000\n" /* so it stays tentative */
	   "address add fe80::1/64 dev up1\naddress add 192.0.2.2/24 dev up1\n"
	   "address add 203.0.113.1/24 dev up1");
	run_until(status_of("up1", FAMILY_IPV4).address_count == 3);
	assert_true(speaks_from(FAMILY_IPV6, "*"));
	ip("address add fe80::5/64 dev up1 nodad");
	usleep(30000); /* The kernel counts an address's age in hundredths of a second. */
	ip("address add fe80::3/64 dev up1 nodad\naddress add fe80::7/64 dev up1 nodad");
	run_until(status_of("up1", FAMILY_IPV6).address_count == 4);
	for (int restarts = 0; restarts < 2; restarts++) {
		assert_true(speaks_from(FAMILY_IPV4, "192.0.2.1"));
		assert_true(speaks_from(FAMILY_IPV6, "fe80::5"));
		interfaces_close(interfaces);
		interfaces = interfaces_open(loop, &router, ignore_interfaces);
	}
	ip("address del 192.0.2.2/24 dev up1\naddress del 192.0.2.1/24 dev up1");
	run_until(speaks_from(FAMILY_IPV4, "203.0.113.1"));
}

static void only_the_configured_address_speaks(void **unused)
{
	(void)unused;
	enter_network();
	addr_parse("192.0.2.7", &entry.address[FAMILY_IPV4]);
	assert_true(speaks_from(FAMILY_IPV4, "*"));
	ip("address add 192.0.2.7/24 dev up1");
	run_until(speaks_from(FAMILY_IPV4, "192.0.2.7"));
	assert_int_equal(status_of("up1", FAMILY_IPV4).address_count, 2);
}

static void a_macvlan_lends_its_addresses_while_it_is_up(void **unused)
{
	(void)unused;
	enter_network();
	ip("link add vrrp1 link up1 up type macvlan\nlink add vrrp2 link up1 up type macvlan\n"
	   "address add 192.0.2.253/32 dev vrrp1\naddress add 192.0.2.254/24 dev vrrp2");
	run_until(status_of("up1", FAMILY_IPV4).address_count == 3);
	assert_true(speaks_from(FAMILY_IPV4, "192.0.2.1"));
	assert_int_equal(status_of("up2", FAMILY_IPV4).address_count, 1);
	ip("link set vrrp2 protodown on");
	run_until(status_of("up1", FAMILY_IPV4).address_count == 2);
	ip("link del vrrp1");
	run_until(status_of("up1", FAMILY_IPV4).address_count == 1);
}

static void bridge_ports_and_stacked_interfaces_are_told_apart(void **unused)
{
	(void)unused;
	enter_network();

	uint64_t serial = interfaces_find(interfaces, 10)->serial;

	/* Leaving a bridge is told with RTM_DELLINK. */
	ip("link add switch type bridge\nlink set up1 master switch\nlink set up1 nomaster\n"
	   "link add upper link up2 type macvlan");
	run_until(interfaces_find(interfaces, 20)->interface.has_uppers);
	assert_int_equal(interfaces_find(interfaces, 10)->serial, serial);
	assert_false(interfaces_find(interfaces, 10)->interface.has_uppers);
	assert_true(speaks_from(FAMILY_IPV4, "192.0.2.1"));
	ip("link del up1\nlink add up1 index 10 type bridge");
	run_until(interfaces_find(interfaces, 10)->serial != serial);
}

#define netlink_test(name) cmocka_unit_test_teardown(name, leave_network)

int main(void)
{
	const struct CMUnitTest tests[] = {
		netlink_test(routes_are_connected_local_or_missing),
		netlink_test(a_route_has_a_preference_a_metric_and_a_source),
		netlink_test(equal_cost_paths_come_in_one_order_and_only_with_carrier),
		netlink_test(nexthop_objects_are_followed),
		netlink_test(routes_that_share_a_nexthop_are_told_apart),
		netlink_test(a_route_without_carrier_gives_way_to_another_uplink),
		netlink_test(only_changes_that_may_touch_an_answer_are_told),
		netlink_test(a_burst_of_route_changes_is_told_once),
		netlink_test(the_oldest_usable_address_speaks_also_after_a_restart),
		netlink_test(only_the_configured_address_speaks),
		netlink_test(a_macvlan_lends_its_addresses_while_it_is_up),
		netlink_test(bridge_ports_and_stacked_interfaces_are_told_apart),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
