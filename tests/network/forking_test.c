/* A fork at the moment when the node's connection closes. */
#include "tests/network/served.h"

#include <fcntl.h>
#include <sys/socket.h>

static _Atomic bool watching, forked;
static _Atomic int closed_socket = -1;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker chooses these names */
int __real_close(int descriptor);
int __wrap_close(int descriptor);

int __wrap_close(int descriptor)
{
    int type;
    bool stalls = watching && !getsockopt(descriptor, SOL_SOCKET, SO_TYPE, &type, &(socklen_t){sizeof type});
    int rc = __real_close(descriptor);
    if (stalls) {
        watching = false;
        closed_socket = descriptor;
        await(forked);
    }
    return rc;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static void use_descriptor(int descriptor)
{
    require(fcntl(descriptor, F_GETFD) >= 0);
}

START_TEST(child_keeps_a_descriptor_that_took_the_number_of_the_socket)
{
    served.lease = "60s";
    serve_start();
    cells_create(uri("db?log=first&wait=60s"));
    bess_db *db = join(NULL);
    watching = true;
    serve_end(SIGKILL);
    await(closed_socket >= 0);
    require(dup2(STDOUT_FILENO, closed_socket) == closed_socket);
    expect_end(child_start(use_descriptor, closed_socket), 0);
    forked = true;
    expect_ok(bess_close(db));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, child_keeps_a_descriptor_that_took_the_number_of_the_socket);
}
