/* The choice of hook, for interfaces that the lab does not have. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "datapath/hook_choice.h"

#define NIC .mtu = 1500
#define VETH .mtu = 1500, .kind = "veth"
#define ABLE .redirects = true

static void test_each_interface_gets_a_safe_hook(void **state)
{
	static const struct {
		struct interface interface;
		struct driver_facts driver;
		enum hook automatic, forced;
	} cases[] = {
		{{NIC}, {ABLE}, HOOK_XDP_NATIVE, HOOK_XDP_NATIVE},
		{{NIC}, {0}, HOOK_TC, HOOK_XDP_GENERIC},
		{{NIC}, {ABLE, .strips_tags = true}, HOOK_TC, HOOK_XDP_NATIVE},
		{{NIC}, {ABLE, .has_guests = true}, HOOK_TC, HOOK_TC},
		{{NIC, .has_uppers = true}, {ABLE}, HOOK_TC, HOOK_TC},
		{{NIC, .master = 7}, {ABLE}, HOOK_TC, HOOK_TC},
		{{.mtu = 9000}, {ABLE}, HOOK_TC, HOOK_XDP_GENERIC},
		{{VETH}, {ABLE}, HOOK_TC, HOOK_XDP_NATIVE},
		{{VETH}, {0}, HOOK_TC, HOOK_XDP_GENERIC},
		{{.mtu = 1500, .kind = "bond"}, {0}, HOOK_TC, HOOK_XDP_GENERIC},
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		const struct interface *interface = &cases[i].interface;

		assert_int_equal(hook_for_driver(interface, ATTACH_AUTO, cases[i].driver).hook,
				 cases[i].automatic);
		assert_int_equal(hook_for_driver(interface, ATTACH_XDP, cases[i].driver).hook,
				 cases[i].forced);
	}
}

static void assert_takes_no_xdp_hook(const struct config *config)
{
	struct hook_choice choice =
		hook_choose(&(struct interface){VETH}, ATTACH_XDP, config_forwards(config));

	assert_int_equal(choice.hook, HOOK_TC);
	assert_non_null(strstr(choice.reason, "forwards nothing"));
}

static void test_instance_that_forwards_nothing_takes_no_xdp_hook(void **state)
{
	(void)state;
	assert_takes_no_xdp_hook(&(struct config){.data_plane = DATA_PLANE_GATE});
	assert_takes_no_xdp_hook(&(struct config){.observe = true});
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_each_interface_gets_a_safe_hook),
		cmocka_unit_test(test_instance_that_forwards_nothing_takes_no_xdp_hook),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
