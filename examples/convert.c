/* SPDX-License-Identifier: MPL-2.0
 *
 * Converts any Flash file to MP4: convert INPUT OUTPUT. */

#include <gst/gst.h>

static void
set_location (GstElement * pipeline, const char *name, const char *location)
{
  GstElement *element = gst_bin_get_by_name (GST_BIN (pipeline), name);
  g_object_set (element, "location", location, NULL);
  gst_object_unref (element);
}

int
main (int argc, char **argv)
{
  gst_init (&argc, &argv);
  if (argc != 3) {
    g_printerr ("Usage: convert INPUT OUTPUT\n");
    return 2;
  }

  GError *error = NULL;
  GstElement *pipeline = gst_parse_launch ("filesrc name=in "
      "! flashconvertbin fail-on-loss=true ! filesink name=out", &error);
  if (error == NULL) {
    /* Names are set as properties, and never put in the description. */
    set_location (pipeline, "in", argv[1]);
    set_location (pipeline, "out", argv[2]);
    gst_element_set_state (pipeline, GST_STATE_PLAYING);

    GstMessage *message = gst_bus_timed_pop_filtered (GST_ELEMENT_BUS (pipeline),
        GST_CLOCK_TIME_NONE, GST_MESSAGE_EOS | GST_MESSAGE_ERROR);
    if (GST_MESSAGE_TYPE (message) == GST_MESSAGE_ERROR)
      gst_message_parse_error (message, &error, NULL);
    gst_message_unref (message);
    gst_element_set_state (pipeline, GST_STATE_NULL);
  }
  gst_clear_object (&pipeline);

  if (error == NULL)
    return 0;
  g_printerr ("%s\n", error->message);
  g_error_free (error);
  return 1;
}
