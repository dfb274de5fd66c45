/* The choice of hook, for interfaces that the lab does not have. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "datapath/attach/hook_choice.h"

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
		{{NIC}, {ABLE}, HOOK_TC, HOOK_XDP_NATIVE},
		{{NIC}, {ABLE, .has_root = true}, HOOK_XDP_NATIVE, HOOK_XDP_NATIVE},
		{{NIC}, {ABLE, .lacks_queues = true}, HOOK_TC, HOOK_TC},
		{{NIC}, {0}, HOOK_TC, HOOK_XDP_GENERIC},
		{{NIC}, {ABLE, .strips_tags = true, .has_root = true}, HOOK_TC, HOOK_XDP_NATIVE},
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

/* To attach and to detach both reset many NICs. */
static void test_auto_never_attaches_xdp_and_nothing_but_tc_detaches_it_from_a_nic(void **state)
{
	(void)state;
	for (unsigned bits = 0; bits < 1 << 7; bits++) {
		struct interface nic = {
			.mtu = bits & 1 ? 9000 : 1500, .master = bits & 2, .has_uppers = bits & 4};
		struct driver_facts driver = {.redirects = bits & 8,
					      .strips_tags = bits & 16,
					      .has_guests = bits & 32,
					      .lacks_queues = bits & 64};

		assert_int_equal(hook_for_driver(&nic, ATTACH_AUTO, driver).hook, HOOK_TC);
		driver.has_root = true;
		for (enum attach_mode mode = ATTACH_AUTO; mode <= ATTACH_XDP; mode++) {
			struct hook_choice choice = hook_for_driver(&nic, mode, driver);

			assert_int_equal(choice.hook,
					 choice.keeps_root ? HOOK_TC : HOOK_XDP_NATIVE);
		}
	}
}

static void assert_takes_no_xdp_hook(const struct config *config)
{
	struct hook_choice choice =
		hook_choose(&(struct interface){VETH}, ATTACH_XDP, config_forwards(config), false);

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
		cmocka_unit_test(
			test_auto_never_attaches_xdp_and_nothing_but_tc_detaches_it_from_a_nic),
		cmocka_unit_test(test_instance_that_forwards_nothing_takes_no_xdp_hook),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
