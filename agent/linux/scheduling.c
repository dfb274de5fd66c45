/* How the main loop shares a CPU with other programs. */

/* Not <sched.h>: before glibc 2.41 it has no sched_attr, and it clashes with these. */
#include <linux/sched.h>
#include <linux/sched/types.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "linux/loop.h"

#define SHORTEST_SLICE (100 * USEC)

/*
 * On a busy CPU a report would wait some milliseconds for another task's time slice to end. From
 * Linux 6.12 a task that wakes can preempt one with a longer slice. Asking for a short one takes no
 * privilege, and older kernels ignore it. The operator's choice of policy or niceness stays.
 */
void scheduling_favor_latency(void)
{
	struct sched_attr attributes = {0};

	if (syscall(SYS_sched_getattr, 0, &attributes, sizeof(attributes), 0) ||
	    attributes.sched_policy != SCHED_NORMAL)
		return;
	attributes.sched_runtime = SHORTEST_SLICE;
	syscall(SYS_sched_setattr, 0, &attributes, 0);
}
