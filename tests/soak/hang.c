/* Holds one thread still for as long as this program lives. Its other threads go on. */
#include <err.h>
#include <stdlib.h>
#include <sys/ptrace.h>
#include <unistd.h>

int main(int count, char **arguments)
{
	char *end = "none";
	pid_t thread = count == 2 ? (pid_t)strtol(arguments[1], &end, 10) : 0;

	if (*end)
		errx(2, "usage: hang THREAD-ID");
	if (ptrace(PTRACE_SEIZE, thread, NULL, NULL) ||
	    ptrace(PTRACE_INTERRUPT, thread, NULL, NULL))
		err(1, "thread %d", thread);
	pause();
	return 0;
}
