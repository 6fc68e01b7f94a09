// The dashboard's instrument.
import QtQuick
import QtQuick.Window

Window {
    id: panel
    property real speed: 60
    readonly property real unit: Math.min(width, height * 1.1) / 100
    visible: true
    flags: Qt.FramelessWindowHint
    color: "#a00b1020"

    Timer {
        interval: 100; repeat: true; running: true
        onTriggered: panel.speed = 105 + 35 * Math.sin(Date.now() / 1900) + 8 * Math.sin(Date.now() / 610)
    }
    Repeater {
        model: 49
        Rectangle {
            readonly property real angle: (index * 5 - 120) * Math.PI / 180
            x: panel.width / 2 + 38 * panel.unit * Math.sin(angle) - width / 2
            y: panel.height * 0.57 - 38 * panel.unit * Math.cos(angle) - height / 2
            width: 1.6 * panel.unit; height: (index % 6 ? 6 : 9) * panel.unit; radius: width / 2
            rotation: index * 5 - 120
            antialiasing: true
            color: index * 4 <= panel.speed ? Qt.hsla(0.5 + index / 110, 0.9, 0.65, 1) : "#30ffffff"
        }
    }
    Text {
        id: figure
        x: (panel.width - width) / 2; y: panel.height * 0.55 - height / 2
        text: Math.round(panel.speed); color: "white"; font.pixelSize: 22 * panel.unit
    }
    Text {
        anchors { top: figure.bottom; horizontalCenter: figure.horizontalCenter }
        text: "km/h"; color: "#a0ffffff"; font.pixelSize: 5.5 * panel.unit
    }
}
