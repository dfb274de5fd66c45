#include "daemon/files.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "linux/interfaces.h"

/* Its lock, its groups in each family, and its programs: at most, and without XDP or a gate. */
#define FILES_PER_INTERFACE 6
#define FILES_PER_INTERFACE_MIN 4
/* Maps, programs, sockets and clients: at most, and for a start that migrates every map. */
#define OTHER_FILES 256
#define OTHER_FILES_MIN 128

/*
 * The usual soft limit is 1,024. The table is grown before any thread starts: afterwards the kernel
 * waits for an RCU grace period each time that it doubles (expand_fdtable).
 */
void files_make_room(const struct limits *limits)
{
	rlim_t wanted = OTHER_FILES + FILES_PER_INTERFACE * (limits->lans + limits->uplinks);
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit))
		return;
	setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max});

	int highest = fcntl(STDERR_FILENO, F_DUPFD, (int)MIN(wanted, limit.rlim_max - 1));

	if (highest >= 0)
		close(highest);
}

bool files_suffice(const struct config *config)
{
	struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
	struct interfaces *interfaces = interfaces_list();
	size_t count = 0;

	getrlimit(RLIMIT_NOFILE, &limit);
	if (!interfaces)
		return false;
	for_each_interface(known, interfaces)
		count += config_find_interface(config, known->interface.name) != NULL;
	interfaces_close(interfaces);
	count = MIN(count, config->limits.lans + config->limits.uplinks);

	size_t needed = OTHER_FILES_MIN + FILES_PER_INTERFACE_MIN * count;

	if (limit.rlim_cur < needed)
		log_error("the limit on open files is %ju, and %zu interfaces need %zu: raise it "
			  "with LimitNOFILE= or `ulimit -n`",
			  (uintmax_t)limit.rlim_cur, count, needed);
	return limit.rlim_cur >= needed;
}
