#include "linux/privilege.h"

#include <linux/capability.h>
#include <stdint.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define CAPABILITY(number) (1ULL << (number))
#define BPF_CAPABILITIES (CAPABILITY(CAP_BPF) | CAPABILITY(CAP_PERFMON))
#define NETWORK_CAPABILITIES (CAPABILITY(CAP_NET_ADMIN) | CAPABILITY(CAP_NET_RAW))

struct capabilities {
	struct __user_cap_header_struct header;
	struct __user_cap_data_struct words[_LINUX_CAPABILITY_U32S_3];
};

static struct capabilities current_capabilities(void)
{
	struct capabilities sets = {.header.version = _LINUX_CAPABILITY_VERSION_3};

	syscall(SYS_capget, &sets.header, sets.words);
	return sets;
}

static uint64_t effective(const struct capabilities *sets)
{
	return (uint64_t)sets->words[1].effective << 32 | sets->words[0].effective;
}

const char *privilege_missing(void)
{
	struct capabilities sets = current_capabilities();
	uint64_t held = effective(&sets);

	if (!(held & (CAPABILITY(CAP_BPF) | CAPABILITY(CAP_SYS_ADMIN))))
		return "CAP_BPF";
	/* Without it the verifier refuses the programs. */
	if (!(held & (CAPABILITY(CAP_PERFMON) | CAPABILITY(CAP_SYS_ADMIN))))
		return "CAP_PERFMON";
	if (!(held & CAPABILITY(CAP_NET_ADMIN)))
		return "CAP_NET_ADMIN";
	return held & CAPABILITY(CAP_NET_RAW) ? NULL : "CAP_NET_RAW";
}

static uint64_t needed_to_run(uint64_t held)
{
	/* The kernel takes SYS_ADMIN for both, and older container runtimes can give only that. */
	if ((held & BPF_CAPABILITIES) != BPF_CAPABILITIES)
		return NETWORK_CAPABILITIES | CAPABILITY(CAP_SYS_ADMIN);
	return NETWORK_CAPABILITIES | BPF_CAPABILITIES;
}

void privilege_drop(enum privilege keep)
{
	struct capabilities sets = current_capabilities();
	uint64_t kept = keep == PRIVILEGE_RUNNING ? needed_to_run(effective(&sets)) : 0;

	/* Without CAP_SETPCAP the bounding set stays, and no_new_privs alone guards exec. */
	for (int number = 0; number < 64; number++)
		if (!(kept & CAPABILITY(number)))
			prctl(PR_CAPBSET_DROP, number, 0, 0, 0);
	for (int word = 0; word < _LINUX_CAPABILITY_U32S_3; word++) {
		sets.words[word].permitted &= kept >> 32 * word;
		sets.words[word].effective &= kept >> 32 * word;
		sets.words[word].inheritable = 0;
	}
	prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
	syscall(SYS_capset, &sets.header, sets.words);
}
