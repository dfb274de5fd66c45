/* Whether an agent could run on this host, found out without attaching or sending anything. */
#include <sched.h>
#include <sys/utsname.h>
#include <time.h>

#include "ctl/doctor/doctor.h"
#include "datapath/attach/hook_choice.h"
#include "datapath/datapath.h"
#include "linux/interfaces.h"
#include "linux/privilege.h"

#define STALL_PROBE_TIME SEC_NS

static void check_kernel(struct findings *findings)
{
	const char *missing = privilege_missing();
	struct utsname system;

	if (missing) {
		found_problem(findings, "capabilities", PRIVILEGE_REMEDY,
			      "%s is missing, so the kernel cannot be tried", missing);
		return;
	}
	found_ok(findings, "capabilities", "those that an agent needs are held");
	uname(&system);

	const char *failure = datapath_probe();

	if (failure)
		found_problem(findings, "kernel", failure, "Linux %s does not load the programs",
			      system.release);
	else
		found_ok(findings, "kernel", "Linux %s loads the programs", system.release);
}

/* Sleeps as the heartbeat thread does, and sees how late it wakes. */
static nsec_t measure_stall(void)
{
	nsec_t worst = 0, now = loop_now(), end = now + STALL_PROBE_TIME;

	while (now < end) {
		nsec_t due = now + MSEC;

		nanosleep(&(struct timespec){.tv_nsec = MSEC}, NULL);
		now = loop_now();
		worst = later(worst, later(now, due) - due);
	}
	return worst;
}

static void check_scheduling(struct findings *findings, const struct config *config)
{
	struct sched_param priority = {.sched_priority = config ? config->realtime_priority : 1};
	bool realtime = sched_setscheduler(0, SCHED_FIFO, &priority) == 0;
	nsec_t stall = measure_stall();

	if (realtime)
		sched_setscheduler(0, SCHED_OTHER, &(struct sched_param){0});
	doctor_check_realtime(findings, config, realtime);
	doctor_check_stall(findings, config, stall);
}

static void check_hooks(struct findings *findings, const struct config *config,
			const struct interfaces *interfaces)
{
	for_each_interface(known, interfaces) {
		const struct interface_config *entry =
			config_find_interface(config, known->interface.name);

		if (!entry)
			continue;

		struct hook_choice choice = hook_choose(&known->interface, entry->attach,
							config_forwards(config), false);

		found_ok(findings, "attach", "%s: would use %s (%s)", known->interface.name,
			 choice.hook == HOOK_TC ? "tc" : "xdp", choice.reason);
	}
}

void doctor_examine_host(struct findings *findings, struct config *config)
{
	struct pin_obstacle obstacle = bpffs_probe();

	check_kernel(findings);
	doctor_check_bpffs(findings, &obstacle);
	check_scheduling(findings, config);

	struct interfaces *interfaces = interfaces_list();

	if (!interfaces) {
		found_problem(findings, "interface", "allow netlink sockets",
			      "the interfaces cannot be listed");
		return;
	}
	doctor_check_network(findings, config, interfaces);
	if (config)
		check_hooks(findings, config, interfaces);
	interfaces_close(interfaces);
}
