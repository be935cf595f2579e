/* Load: a new image that is being filled. Closing it before finish() abandons the image. */
#include "contrib/python/extension/module.h"

struct load_handle {
    struct handle handle;
    struct phfs_volume_options options;
    struct phfs_volume_load_options load_options;
};

static int begin_load(struct handle *handle, void **out)
{
    const struct load_handle *self = (struct load_handle *)handle;
    struct phfs_volume_load *load;
    const int result =
        phfs_volume_load_begin(handle->name_bytes, &self->options, &self->load_options, &load);
    *out = load;
    return result;
}

static int abort_load(void *load)
{
    phfs_volume_load_abort(load);
    return 0;
}

static int on_init(struct load_handle *self, PyObject *arguments, PyObject *Py_UNUSED(keywords))
{
    static const struct handle_kind kind = {"new image", begin_load, abort_load};
    PyObject *name, *label;
    int overwrites;
    SCOPED_PATH directory = {0};
    self->options = handle_options(&self->handle);
    if (!PyArg_ParseTuple(arguments, "OOpO&O&O&O&O&", &name, &label, &overwrites, to_uint32,
                          &self->options.compression, to_uint32, &self->options.page_size,
                          to_uint64, &self->options.size_limit, to_uint64,
                          &self->load_options.memory_bytes, to_path, &directory) ||
        !handle_init(&self->handle, &kind, NULL, label, name))
        return -1;
    self->options.flags = overwrites ? PHFS_VOLUME_OVERWRITE : 0;
    self->load_options.size = sizeof self->load_options;
    self->load_options.directory = directory.bytes[0] != '\0' ? directory.bytes : NULL;
    const bool has_begun = handle_connect(&self->handle);
    self->load_options.directory = NULL;
    self->handle.is_bound_to_process = true;
    return has_begun ? 0 : -1;
}

/* Gives the length of the contents. */
static PyObject *on_add(PyObject *self, PyObject *arguments)
{
    SCOPED_PATH path = {0};
    SCOPED_CONTENTS contents = {0};
    struct call call;
    struct phfs_volume_load *load;
    if (!PyArg_ParseTuple(arguments, "O&O&", to_path, &path, to_contents, &contents) ||
        (load = call_begin(&call, self)) == NULL)
        return NULL;
    const int result =
        phfs_volume_load_add(load, path.bytes, NULL, contents.bytes, contents.length);
    const bool is_added = call_end(&call, result, ABOUT_PATH, path.given);
    return is_added ? PyLong_FromSize_t(contents.length) : NULL;
}

static PyObject *on_finish(struct handle *self, PyObject *Py_UNUSED(nothing))
{
    struct call call;
    struct phfs_volume_load *load = call_begin(&call, self);
    if (load == NULL)
        return NULL;
    PyObject *none = call_end_with_none(&call, phfs_volume_load_finish(load), NULL);
    self->object = NULL;
    self->is_closed = true;
    return none;
}

static PyMethodDef methods[] = {
    {"add", on_add, METH_VARARGS, NULL},
    {"finish", (PyCFunction)on_finish, METH_NOARGS, NULL},
    {0},
};

static PyType_Slot slots[] = {{Py_tp_init, on_init}, {Py_tp_methods, methods}, {0}};

PyType_Spec load_spec = {"phfs._native.Load", sizeof(struct load_handle), 0, 0, slots};
