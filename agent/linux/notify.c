#include "linux/notify.h"

#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/log.h"

void notify_send(const char *format, ...)
{
	const char *path = getenv("NOTIFY_SOCKET");
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	char message[64];

	if (!path || (*path != '/' && *path != '@') || strlen(path) >= sizeof(address.sun_path))
		return;
	snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
	if (*path == '@')
		address.sun_path[0] = '\0';

	int manager = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

	if (manager < 0)
		return;
	text_format(message, format);
	sendto(manager, message, strlen(message), MSG_NOSIGNAL, (struct sockaddr *)&address,
	       offsetof(struct sockaddr_un, sun_path) + strlen(path));
	close(manager);
}

nsec_t notify_watchdog_interval(void)
{
	const char *timeout = getenv("WATCHDOG_USEC"), *watched = getenv("WATCHDOG_PID");
	uint64_t microseconds = timeout ? strtoull(timeout, NULL, 10) : 0;

	if (!microseconds || microseconds > NEVER / USEC ||
	    (watched && strtol(watched, NULL, 10) != getpid()))
		return NEVER;
	return microseconds * USEC / 3;
}
