#include "daemon/lock.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "ctl/socket/protocol.h"
#include "datapath/pins/pins.h"

#define RETRY_MICROSECONDS 5000

struct process_name {
	char text[32];
};

/* The id is 0 where it cannot be told. */
static struct process_name name_process(pid_t id)
{
	struct process_name name = {"perhaps in another container"};

	if (id)
		snprintf(name.text, sizeof(name.text), "pid %d", id);
	return name;
}

static bool wait_to_retry(nsec_t deadline)
{
	return loop_now() < deadline && (!usleep(RETRY_MICROSECONDS) || errno == EINTR);
}

static void lock_path(const char *instance, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, RUN_DIRECTORY "/%s.lock", instance);
}

/* The last holder removes the file, so a lock counts only if the file is still there. */
static bool try_lock(int file, pid_t *holder)
{
	struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
	struct stat status;

	if (!fcntl(file, F_SETLK, &lock))
		return !fstat(file, &status) && status.st_nlink;
	if (!fcntl(file, F_GETLK, &lock))
		*holder = lock.l_pid;
	return false;
}

int lock_instance(const char *instance, struct config_error *error)
{
	nsec_t deadline = loop_now() + LOCK_PATIENCE;
	char path[PATH_MAX];
	pid_t holder = 0;

	lock_path(instance, path);
	/* Whatever the umask, the control group must be able to reach its socket. */
	if (!mkdir(RUN_DIRECTORY, 0755))
		chmod(RUN_DIRECTORY, 0755);
	do {
		int file = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);

		if (file < 0) {
			config_refuse(error,
				      "cannot open %s: %s; run as root, or give this user %s", path,
				      strerror(errno), RUN_DIRECTORY);
			return -1;
		}
		if (!try_lock(file, &holder))
			close(file);
		else if (pins_are_in_use(instance)) /* a container may have a /run of its own */
			lock_release_instance(instance, file);
		else
			return file;
	} while (wait_to_retry(deadline));
	config_refuse(error,
		      "instance %s is already running (%s); stop it, or give another --instance",
		      instance, name_process(holder).text);
	return -1;
}

void lock_release_instance(const char *instance, int held)
{
	char path[PATH_MAX];

	lock_path(instance, path);
	unlink(path);
	close(held);
}

static int unix_socket(void)
{
	return socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
}

/* 0 if it cannot be told, as for a process in another container. */
static pid_t listener_of(const struct sockaddr_un *address, socklen_t length)
{
	struct ucred peer = {0};
	int probe = unix_socket();

	if (probe < 0)
		return 0;
	if (!connect(probe, (const struct sockaddr *)address, length))
		getsockopt(probe, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof(peer)});
	close(probe);
	return peer.pid;
}

static int lock_name(const struct interface *interface, nsec_t patience, struct config_error *error)
{
	nsec_t deadline = loop_now() + patience;
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	/* An abstract name belongs to the network namespace, as an interface index does. */
	socklen_t length = offsetof(struct sockaddr_un, sun_path) + 1 +
			   sprintf(address.sun_path + 1, "pimlatch/%u", interface->ifindex);
	int held = unix_socket();

	if (held < 0) {
		config_refuse(error, "%s: cannot open a socket: %s", interface->name,
			      strerror(errno));
		return -1;
	}
	do {
		if (!bind(held, (struct sockaddr *)&address, length) && !listen(held, 16))
			return held;
	} while (wait_to_retry(deadline));
	close(held);
	config_refuse(error,
		      "%s is in use by another agent (%s); stop it, or name another interface",
		      interface->name, name_process(listener_of(&address, length)).text);
	return -1;
}

int lock_interface(const char *instance, const struct interface *interface, nsec_t patience,
		   struct config_error *error)
{
	int held = lock_name(interface, patience, error);
	char owner[NAME_MAX + 1];

	if (held < 0 || !pins_other_owner(instance, interface->ifindex, owner))
		return held;
	close(held);
	config_refuse(error,
		      "%s: the instance %s has its programs on this interface: stop it, or run "
		      "`pimlatch cleanup --instance %s`",
		      interface->name, owner, owner);
	return -1;
}
