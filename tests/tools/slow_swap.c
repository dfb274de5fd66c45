/*
 * Preloaded into an agent, it makes each swap of a program wait, as a busy machine might: for
 * SLOW_SWAP_MS, and after the first swap for as long as the file SLOW_SWAP_HOLD exists.
 */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <dlfcn.h>
#include <stdlib.h>
#include <unistd.h>

static void wait_to_swap(void)
{
	const char *milliseconds = getenv("SLOW_SWAP_MS"), *hold = getenv("SLOW_SWAP_HOLD");
	static unsigned swaps;

	dprintf(STDERR_FILENO, "slow_swap: swap %u waits\n", ++swaps);
	if (milliseconds)
		usleep(1000 * strtoul(milliseconds, NULL, 10));
	while (swaps > 1 && hold && !access(hold, F_OK))
		usleep(1000);
}

int bpf_link_update(int link_fd, int new_prog_fd, const struct bpf_link_update_opts *opts)
{
	typeof(bpf_link_update) *real = dlsym(RTLD_NEXT, __func__);

	wait_to_swap();
	return real(link_fd, new_prog_fd, opts);
}

/* Before Linux 6.6, TC programs are filters. */
int bpf_tc_attach(const struct bpf_tc_hook *hook, struct bpf_tc_opts *opts)
{
	typeof(bpf_tc_attach) *real = dlsym(RTLD_NEXT, __func__);

	wait_to_swap();
	return real(hook, opts);
}
