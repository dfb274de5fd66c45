/* The kernel's forwarding decisions, between real agents on the virtual network. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "support/tree_bed.h"

static void test_kernel_with_no_agent_does_not_yield_to_a_host(void **state)
{
	struct bed *bed = *state;

	bed->group = vnet_group(bed->family, 1);
	bed_start(bed);
	bed_join(bed, NULL);
	vnet_crash(bed->a.node);
	bed_run(bed, 200 * SEC_NS);

	struct addr host = vnet_address(bed->lan, bed->family, 99);

	vnet_inject_data(bed->lan, &host, &bed->group);
	bed_run(bed, MOMENT);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	/* A copy of what our own feed brings is a router's. */
	bed_copies(bed, bed->lan, bed->lan);
	bed_copies(bed, bed->up, bed->lan);
	bed_copies(bed, bed->lan, bed->lan);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 0);
}

static void starve(const struct vnet_sent *sent, const struct vnet_port *to, struct vnet_fate *fate,
		   void *port)
{
	if (to == port && vnet_kind_of(&sent->packet) == VNET_DATA)
		fate->copies = 0;
}

static void test_backup_covers_a_starved_dr(void **state)
{
	struct bed *bed = *state;

	bed->lan_keys = "flow-watch: 2ms";
	bed_configure(bed, &bed->a);
	bed_configure(bed, &bed->b);
	bed_start_both(bed);
	bed_join(bed, &bed->source);
	assert_int_equal(bed_copies(bed, bed->up, bed->lan), 1);
	bed->up->hook = starve;
	bed->up->hook_context = bed->a.up;
	for (int packet = 1; packet <= 5; packet++)
		assert_int_equal(bed_copies(bed, bed->up, bed->lan), packet >= 3);
	assert_int_equal(bed->b.node->kernel_counters[KERNEL_WATCH_COVERED], 3);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		BED_TEST(test_kernel_with_no_agent_does_not_yield_to_a_host),
		BED_TEST(test_backup_covers_a_starved_dr),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
