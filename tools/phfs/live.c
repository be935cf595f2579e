#include "tools/phfs/live.h"

#include <errno.h>

#include "tools/phfs/message.h"

int live_find(const char *name, struct live *out)
{
    const int error = control_ask(name, &out->status);
    out->directory = error == 0 ? name : out->mount.directory;
    if (error == -ENOTTY)
        complain(name, "is a directory that is not on phfs; give an image or a mount point");
    else if (error == -ENOTCONN)
        complain(name, "is a mount whose daemon is dead; run 'phfs umount' on it");
    else if (error == -EPROTO)
        complain(name, "its daemon is of another version; mount it again");
    else
        return error == 0 ||
               (mount_table_find_image(name, &out->mount) == 0 && !out->mount.read_only &&
                control_ask(out->directory, &out->status) == 0);
    return error;
}
