"""Exported C on an emulated Cortex-M4F. It needs Debian's gcc-arm-none-eabi and qemu-system-arm."""
