#include "ctl/control.h"

#include <errno.h>
#include <grp.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "config/text.h"
#include "ctl/metrics/http.h"
#include "ctl/requests.h"
#include "ctl/role_script.h"
#include "ctl/socket/protocol.h"

struct control {
	const struct instance *instance;
	struct server *commands, *http;
	struct metrics_config metrics; /* what `http` serves */
	struct role_script *script;
};

/* A number serves in a container, which has no list of groups. */
static bool find_group(const char *name, gid_t *id)
{
	uint64_t number;

	if (!text_parse_number(name, &number) && number < UINT32_MAX) {
		*id = (gid_t)number;
		return true;
	}

	const struct group *group = getgrnam(name);

	if (group)
		*id = group->gr_gid;
	else
		log_error("control-group: there is no group `%s`; create it, or give its number",
			  name);
	return group != NULL;
}

static struct server *open_socket(const struct instance *instance)
{
	const char *group = instance->router->config->control_group;
	struct sockaddr_un address = control_address(instance->name);
	struct server *server = NULL;
	gid_t id = 0;

	if (group && !find_group(group, &id))
		return NULL;

	int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	/* With the lock held, a socket there is a dead agent's. Nobody connects before listen(). */
	unlink(address.sun_path);
	if (listener >= 0 && bind(listener, (struct sockaddr *)&address, sizeof(address)) == 0 &&
	    chmod(address.sun_path, group ? 0660 : 0600) == 0 &&
	    (!group || chown(address.sun_path, (uid_t)-1, id) == 0))
		server = server_open(instance, listener, "\n", request_serve);
	if (server)
		return server;
	log_error("cannot open the control socket %s: %s%s", address.sun_path, strerror(errno),
		  group && errno == EPERM ? "; control-group needs CAP_CHOWN" : "");
	if (listener >= 0)
		close(listener);
	unlink(address.sun_path);
	return NULL;
}

struct control *control_open(const struct instance *instance)
{
	struct control *control = xcalloc(1, sizeof(*control));

	control->instance = instance;
	control->script = role_script_open(instance);
	control->commands = open_socket(instance);
	if (!control->commands) {
		control_close(control);
		return NULL;
	}
	control_reconfigure(control);
	return control;
}

/* A port that is taken is logged, and tried again at the next reload: forwarding comes first. */
void control_reconfigure(struct control *control)
{
	const struct metrics_config *wanted = &control->instance->router->config->metrics;

	if (control->http && wanted->enabled && wanted->port == control->metrics.port &&
	    addr_equal(&wanted->address, &control->metrics.address))
		return;
	server_close(control->http);
	control->metrics = *wanted;
	control->http = wanted->enabled ? http_open(control->instance) : NULL;
}

void control_role_changed(struct control *control, struct link *link)
{
	if (control)
		role_script_role_changed(control->script, link);
}

void control_close(struct control *control)
{
	if (control->commands) {
		struct sockaddr_un address = control_address(control->instance->name);

		unlink(address.sun_path);
	}
	server_close(control->commands);
	server_close(control->http);
	role_script_close(control->script);
	free(control);
}
